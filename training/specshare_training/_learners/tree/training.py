"""The training of `history-tree`: tabular model-based RL on whole histories of bits.

Few histories carry most of the discounted weight, so a table over them is enough for an
impatient user. The learner gets the bits and its own rewards, and knows the discount.

1. In a new history it sends at top power. The reward shows what the opponents do there.
2. Histories with the same reward share their counts of each level's reward and distress
   (`tree.py`).
3. It plans backwards over the tree of histories, with optimism about new ones early in
   training (`planning.py`).
4. If a small finite-state machine explains the whole tree, it plays the machine
   (`merging.py`). Otherwise it plays the tree, and beyond that the best constant level.

It relies on rewards without noise, and on opponents who do not randomise.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from specshare_baselines import DeviatorVectorEnv
from specshare_env.internal import Array
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.tree.merging import merge, solve
from specshare_training._learners.tree.planning import Beyond, TreePlan, plan
from specshare_training._learners.tree.player import BitPlayer, last_bits
from specshare_training._learners.tree.tree import ROOT, UNKNOWN, Tree

USUAL_SLOTS = 1_000_000  # A training of up to this length plans after every round.
_PLANS = 50  # About how often a much longer one plans.
_OPTIMISTIC_PART = 0.3  # The part of the training over which optimism falls to 0.
_CONSTANTS_DIVISOR = 8  # Trying the constant levels takes at most about 1/8 of the slots.

# A latent state is explored at this rate until each level has this many tries there.
_EARLY_EXPLORATION = 0.3
_TRIES = 300

# A copy is lost once it has met more new histories than this in an episode. A round ends
# once more than this part of the copies is lost.
_MOST_NEW = 2
_LOST_PART = 0.7


class TreeTraining:
    """Go through `rounds`. At any time, `player` gives what has been learned so far."""

    def __init__(self, config: TrainingConfig) -> None:
        self._settings = config.settings
        self._hyperparameters = config.settings.hyperparameters
        self._copies = config.settings.num_envs
        self._rng, env_rng = np.random.default_rng(config.seed).spawn(2)

        task: dict[str, Any] = {"user": config.user, "opponents": config.opponents}
        self._env = DeviatorVectorEnv(
            config.scenario, num_envs=self._copies, max_cycles=None, **task
        )
        self._env.np_random = env_rng
        self._slots = 0

        game = config.scenario.game
        self._discount = config.scenario.discount
        self._num_levels = game.num_levels[self._env.user]
        self._max_payoff = game.max_payoffs[self._env.user]

        # Each slot adds at most one node, to the root and the spare last entry.
        self._tree = Tree(self._settings.steps + 2, self._num_levels)
        constant_shares = self._try_constant_levels()
        self._best_constant = int(constant_shares.argmax())

        no_levels = np.zeros(0, dtype=np.uint8)
        beyond = Beyond(quiet=constant_shares.max(keepdims=True), effect=np.zeros(1))
        self._plan = TreePlan(levels=no_levels, by_latent=no_levels, beyond=beyond)
        self._was_planned: Array = np.zeros(0, dtype=bool)  # For each node of the plan.

    def rounds(self) -> Iterator[int]:
        """Steps 1 to 3, over and over. It yields the slots played so far.

        A plan passes over the whole tree. So a longer training plans more seldom, which
        keeps its cost in proportion to its slots.
        """
        slots_between_plans = (self._settings.steps - USUAL_SLOTS) / _PLANS
        planned_at = 0
        while not self._is_done():
            self._play_round()
            if self._slots - planned_at > slots_between_plans:
                self._replan()
                planned_at = self._slots
            yield self._slots

    def _play_round(self) -> None:
        """Steps 1 and 2: an episode in each copy, cut once most have left the known tree."""
        self._env.reset()
        nodes: Array = np.full(self._copies, ROOT, dtype=np.intp)
        new_histories = np.zeros(self._copies, dtype=np.intp)

        for depth in range(self._settings.episode_slots):
            lost_part = np.mean(new_histories > _MOST_NEW)
            if self._is_done() or lost_part > _LOST_PART:
                break
            latents = self._tree.latents[nodes]
            new_histories[latents == UNKNOWN] += 1

            levels = self._planned_levels(nodes, latents)
            self._explore(levels, latents)
            rewards, bits = self._step(levels)
            shares = rewards / self._max_payoff
            nodes = self._tree.record(depth, nodes, levels, shares, bits)

    def _planned_levels(self, nodes: Array, latents: Array) -> Array:
        """Step 1: the top level, unless the plan knows the latent state or the very node."""
        top_level = self._num_levels - 1
        levels = np.full(len(nodes), top_level)

        knows_latent = (latents != UNKNOWN) & (latents < len(self._plan.by_latent))
        levels[knows_latent] = self._plan.by_latent[latents[knows_latent]]

        may_know_node = np.flatnonzero(knows_latent & (nodes < len(self._plan.levels)))
        knows_node = may_know_node[self._was_planned[nodes[may_know_node]]]
        levels[knows_node] = self._plan.levels[nodes[knows_node]]
        return levels

    def _explore(self, levels: Array, latents: Array) -> None:
        """Replace a few of the levels by random ones, but none in a new history."""
        fewest_tries = self._tree.estimates().slots.min(axis=1)
        late_exploration = self._hyperparameters["exploration"]
        rates = np.where(fewest_tries < _TRIES, _EARLY_EXPLORATION, late_exploration)
        rates = np.append(rates, 0.0)  # The last entry stands for UNKNOWN.

        explores = self._rng.random(len(levels)) < rates[latents]
        count = np.count_nonzero(explores)
        levels[explores] = self._rng.integers(self._num_levels, size=count)

    def _replan(self) -> None:
        """Step 3, with an optimism that fades."""
        part_done = self._slots / self._settings.steps
        optimism_left = max(1 - part_done / _OPTIMISTIC_PART, 0)
        self._plan = self._plan_with(self._hyperparameters["optimism"] * optimism_left)
        self._was_planned = self._tree.latents[: self._tree.size] != UNKNOWN

    def _plan_with(self, optimism: float) -> TreePlan:
        caution = self._hyperparameters["caution"]
        return plan(self._tree, self._plan.beyond, self._discount, optimism, caution)

    def player(self) -> BitPlayer:
        """Step 4: the machine that explains the tree, or else the tree itself."""
        machine = merge(self._tree, self._hyperparameters["max_states"])
        if machine is None:
            return self._tree_player()
        levels = solve(self._tree, machine, self._discount)
        return BitPlayer(levels, machine.successors, self._num_levels)

    def _tree_player(self) -> BitPlayer:
        """Its states are the nodes, and one more for all that lies beyond the tree."""
        beyond = self._tree.size
        children = self._tree.known_children()
        successors = np.where(children == UNKNOWN, beyond, children)
        successors = np.vstack([successors, [beyond, beyond]])

        levels = self._plan_with(optimism=0).levels
        levels = np.append(levels, np.uint8(self._best_constant))
        return BitPlayer(levels, successors.astype(np.int32), self._num_levels)

    def _try_constant_levels(self) -> Array:
        """Each level's discounted share, from one episode in which each copy holds a level."""
        top_first = np.flip(np.arange(self._num_levels))
        levels = np.resize(top_first, self._copies)
        affordable = self._settings.steps // self._copies // _CONSTANTS_DIVISOR + 1
        slots = min(self._settings.episode_slots, affordable)
        weights = self._discount ** np.arange(slots)

        self._env.reset()
        earned = np.zeros(self._copies)
        for weight in weights / weights.sum():
            rewards, _ = self._step(levels)
            earned += weight * rewards

        share_sums = np.bincount(levels, earned / self._max_payoff)
        copies_by_level = np.bincount(levels)
        return np.asarray(share_sums / np.maximum(copies_by_level, 1))

    def _step(self, levels: Array) -> tuple[Array, Array]:
        """One slot in every copy. It returns the rewards and the bits."""
        observations, rewards, *_ = self._env.step(levels)
        self._slots += self._copies
        return rewards, last_bits(observations)

    def _is_done(self) -> bool:
        return self._slots + self._copies > self._settings.steps
