"""`history-tree`: tabular model-based RL, whose states are whole histories of bits.

Few histories carry most of the discounted weight, so a table over them is enough for an impatient
user. The learner plays a round of episodes, adds what it saw to the tree, and plans on it again. It
gets the bits and its own rewards, and knows the discount. It relies on rewards without noise, and
on opponents who do not randomise.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from specshare_baselines import DeviatorVectorEnv
from specshare_env import Scenario, SpecShareError
from specshare_env.internal import Array, check_memory
from specshare_training._basics.arrays import read_model
from specshare_training._basics.config import Learned, Settings, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._learners.curve import follow
from specshare_training._learners.tree.merging import merge, solve
from specshare_training._learners.tree.planning import Beyond, TreePlan, plan
from specshare_training._learners.tree.player import BitPlayer
from specshare_training._learners.tree.tree import UNKNOWN, Tree

_PLANS, _USUAL_SLOTS = 50, 1_000_000
_TRIES = 300  # Of each level in each latent state, before the plan alone decides.
_HOPEFUL = 0.3  # The part of the training over which optimism falls to 0.
# A round ends once this part of the copies is more than this many slots past the known histories.
_LOST, _REACH = 0.7, 2


class _Training:
    def __init__(self, config: TrainingConfig) -> None:
        self._settings, self._chosen = config.settings, config.settings.hyperparameters
        self._rng, noise = np.random.default_rng(config.seed).spawn(2)
        task: dict[str, Any] = {"user": config.user, "opponents": config.opponents}
        copies = self._settings.num_envs
        self._env = DeviatorVectorEnv(config.scenario, num_envs=copies, max_cycles=None, **task)
        self._env.np_random = noise
        self._discount = config.scenario.discount
        self._count = config.scenario.game.num_levels[self._env.user]
        self._unit = config.scenario.game.max_payoffs[self._env.user]
        self._tree = Tree(self._settings.steps + 2, self._count)
        # Off the tree it falls back on the best constant level, so it tries those first.
        levels = np.resize(np.arange(self._count)[::-1], self._env.num_envs)
        slots = min(self._settings.episode_slots, self._settings.steps // len(levels) // 8 + 1)
        weights = self._discount ** np.arange(slots)
        self._env.reset()
        earned = sum(weight * self._env.step(levels)[1] for weight in weights / weights.sum())
        means = np.bincount(levels, earned / self._unit) / np.maximum(np.bincount(levels), 1)
        self._constant, self.slots = int(means.argmax()), slots * len(levels)
        self._was_known: Array = np.zeros(0, dtype=bool)
        nothing = np.zeros(0, dtype=np.uint8)
        self._plan = TreePlan(nothing, nothing, Beyond(means.max(keepdims=True), np.zeros(1)))

    @property
    def is_done(self) -> bool:
        return self.slots + self._env.num_envs > self._settings.steps

    def _levels(self, nodes: Array) -> Array:
        """The plan's levels, with a few at random. A new history is tried at the top level."""
        latents, (planned, by_latent, _) = self._tree.latents[nodes], self._plan
        levels = np.full(len(nodes), self._count - 1)
        usual = (latents != UNKNOWN) & (latents < len(by_latent))
        levels[usual] = by_latent[latents[usual]]
        own = usual & (nodes < len(planned))
        own[own] = self._was_known[nodes[own]]
        levels[own] = planned[nodes[own]]
        tried = np.append(self._tree.estimates()[0].min(axis=1), np.inf)[latents]
        chance = np.where(tried < _TRIES, 0.3, self._chosen["exploration"]) * (latents != UNKNOWN)
        wild = self._rng.random(len(nodes)) < chance
        levels[wild] = self._rng.integers(self._count, size=np.count_nonzero(wild))
        return levels

    def play_round(self) -> None:
        """One episode in every copy, cut once nearly all have left the known histories."""
        self._env.reset()
        nodes, fresh = (np.zeros(self._env.num_envs, dtype=np.intp) for _ in range(2))
        for depth in range(self._settings.episode_slots):
            if self.is_done or np.mean(fresh > _REACH) > _LOST:
                break
            fresh += self._tree.latents[nodes] == UNKNOWN
            levels = self._levels(nodes)
            seen, rewards, *_ = self._env.step(levels)
            nodes = self._tree.record(depth, nodes, levels, rewards / self._unit, seen[:, 0] > 0)
            self.slots += len(nodes)

    def rounds(self) -> Iterator[int]:
        """A plan passes over the whole tree. So a longer training plans more seldom, about
        fifty times in all, which keeps its cost in proportion to its slots."""
        steps, planned = self._settings.steps, 0
        while not self.is_done:
            self.play_round()
            if self.slots - planned > (steps - _USUAL_SLOTS) / _PLANS:
                left, planned = max(1 - self.slots / steps / _HOPEFUL, 0), self.slots
                self._plan = self._replan(self._chosen["optimism"] * left)
                self._was_known = self._tree.latents[: self._tree.size] != UNKNOWN
            yield self.slots

    def _replan(self, optimism: float) -> TreePlan:
        caution = self._chosen["caution"]
        return plan(self._tree, self._plan.beyond, self._discount, optimism, caution)

    def player(self) -> BitPlayer:
        if machine := merge(self._tree, self._chosen["max_states"]):
            return BitPlayer(solve(self._tree, *machine, self._discount), machine[1], self._count)
        children, lost = self._tree.known_children(), self._tree.size
        successors = np.vstack([np.where(children == UNKNOWN, lost, children), [lost, lost]])
        levels = np.append(self._replan(0).levels, np.uint8(self._constant))
        return BitPlayer(levels, successors.astype(np.int32), self._count)


class HistoryTree(Learner):
    about = "a table over whole histories of bits, learned from its own rewards"
    suffix, observations, steps, num_envs = ".npz", ("signal",), 1_000_000, 512
    hyperparameters: ClassVar[dict[str, Any]] = {
        "optimism": 0.3,
        "caution": 4.0,
        "exploration": 0.005,
        "max_states": 64,
    }

    tuned: ClassVar[dict[str, Any]] = {"hyperparameters": {"max_states": 128}}

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if settings.clock:
            raise SpecShareError("A whole history tells the slot's number already. Drop the clock.")
        self.check_steps(settings, 2 * settings.num_envs)
        check_memory(100.0 * settings.steps, "The tree of histories", "Lower steps.")

    def updates(self, settings: Settings) -> int:
        return max(settings.steps // (settings.num_envs * min(settings.episode_slots, 20)), 1)

    def learn(self, config: TrainingConfig) -> Learned:
        training = _Training(config)
        return follow(config, training.rounds(), training.player, episodes=512)

    def load(self, path: Path) -> Any:
        return read_model(path, BitPlayer.checked, "levels", "successors", "num_levels")
