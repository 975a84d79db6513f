"""The training of `history-tree`: tabular model-based RL on whole histories of bits.

Few histories carry most of the discounted weight, so a table over them is enough for an
impatient user. The learner gets the bits and its own rewards, and knows the discount.

1. In a new history it sends at top power. The reward shows what the opponents do there. Where
   rewards are noisy, it does so again from time to time.
2. Histories that look alike share their counts of each level's reward and distress (`tree.py`).
3. It plans backwards over the tree of histories, with optimism about new ones early in
   training (`planning.py`).
4. If a small automaton explains the whole tree, it plays the automaton (`merging.py`).
5. Otherwise it plays the tree, and beyond that on a guess at the situation (`guessing.py`).
"""

from collections.abc import Iterator

import numpy as np

from specshare_baselines import DeviatorVectorEnv
from specshare_env._basics.arrays import Array
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.situations import Slots
from specshare_training._learners.tree.guessing import guesser
from specshare_training._learners.tree.merging import merge, solve
from specshare_training._learners.tree.planning import Beyond, TreePlan, plan
from specshare_training._learners.tree.player import BitPlayer, last_bits
from specshare_training._learners.tree.tree import ROOT, UNKNOWN, Tree

DEFAULT_SLOTS = 1_000_000  # A training of up to this length plans after every round.
_PLANS = 50  # About how often a much longer one plans.
_OPTIMISTIC_PART = 0.3  # The part of the training over which optimism falls to 0.
_REREADING = 0.5  # Under noise, a node with n visits is read again this often, over root n.

# A situation is explored at this rate until each level has this many tries there.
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

        self._env = DeviatorVectorEnv(config.matchup, num_envs=self._copies, max_cycles=None)
        self._env.np_random = env_rng
        self._slots = 0

        self._discount = config.scenario.discount
        self._num_levels = config.matchup.num_levels
        self._max_payoff = config.scenario.game.max_payoffs[self._env.user]

        # Each slot adds at most one node, to the root and the spare last entry.
        self._tree = Tree(self._settings.steps + 2, self._num_levels)

        no_levels = np.zeros(0, dtype=np.uint8)
        beyond = Beyond(quiet=np.zeros(1), effect=np.zeros(1))
        self._plan = TreePlan(levels=no_levels, by_situation=no_levels, beyond=beyond)
        self._was_planned: Array = np.zeros(0, dtype=bool)  # For each node of the plan.

    def rounds(self) -> Iterator[int]:
        """Steps 1 to 3, over and over. It yields the slots played so far.

        A plan passes over the whole tree. So a longer training plans more seldom, which
        keeps its cost in proportion to its slots.
        """
        slots_between_plans = (self._settings.steps - DEFAULT_SLOTS) / _PLANS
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
            situations = self._tree.situations[nodes]
            new_histories[situations == UNKNOWN] += 1

            levels = self._planned_levels(nodes, situations)
            self._explore(levels, situations)
            if self._tree.known.is_noisy:
                self._reread(levels, nodes)
            nodes = self._tree.record(depth, nodes, self._step(levels))

    def _planned_levels(self, nodes: Array, situations: Array) -> Array:
        """Step 1: the top level, unless the plan knows the situation or the very node."""
        top_level = self._num_levels - 1
        levels = np.full(len(nodes), top_level)

        knows_situation = (situations != UNKNOWN) & (situations < len(self._plan.by_situation))
        levels[knows_situation] = self._plan.by_situation[situations[knows_situation]]

        may_know_node = np.flatnonzero(knows_situation & (nodes < len(self._plan.levels)))
        knows_node = may_know_node[self._was_planned[nodes[may_know_node]]]
        levels[knows_node] = self._plan.levels[nodes[knows_node]]
        return levels

    def _explore(self, levels: Array, situations: Array) -> None:
        """Replace a few of the levels by random ones, but none in a new history."""
        fewest_tries = self._tree.known.estimates().slots.min(axis=1)
        late_exploration = self._hyperparameters["exploration"]
        rates = np.where(fewest_tries < _TRIES, _EARLY_EXPLORATION, late_exploration)
        rates = np.append(rates, 0.0)  # The last entry stands for UNKNOWN.

        explores = self._rng.random(len(levels)) < rates[situations]
        count = np.count_nonzero(explores)
        levels[explores] = self._rng.integers(self._num_levels, size=count)

    def _reread(self, levels: Array, nodes: Array) -> None:
        """Step 1 again, so that one unlucky reward does not settle a node's situation."""
        rates = _REREADING / np.sqrt(self._tree.visits[nodes] + 1)
        levels[self._rng.random(len(levels)) < rates] = self._num_levels - 1

    def _replan(self) -> None:
        """Step 3, with an optimism that fades."""
        part_done = self._slots / self._settings.steps
        optimism_left = max(1 - part_done / _OPTIMISTIC_PART, 0)
        self._plan = self._plan_with(self._hyperparameters["optimism"] * optimism_left)
        self._was_planned = self._tree.situations[: self._tree.size] != UNKNOWN

    def _plan_with(self, optimism: float) -> TreePlan:
        caution = self._hyperparameters["caution"]
        return plan(self._tree, self._plan.beyond, self._discount, optimism, caution)

    def player(self) -> BitPlayer:
        """Steps 4 and 5."""
        automaton = merge(self._tree, self._hyperparameters["max_states"])
        if automaton is None:
            return self._tree_player()
        levels = solve(self._tree, automaton, self._discount)
        return BitPlayer(levels, automaton.successors, self._num_levels)

    def constant(self, level: int) -> BitPlayer:
        return BitPlayer.constant(level, self._num_levels)

    def _tree_player(self) -> BitPlayer:
        """Its states are the nodes, and after them the beliefs of the guesser."""
        tree = self._tree
        beyond = guesser(tree, self._discount)
        children = tree.known_children()
        entries = tree.size + beyond.entries[tree.situations[: tree.size]]
        from_nodes = np.where(children == UNKNOWN, entries, children)
        successors = np.vstack([from_nodes, tree.size + beyond.successors])

        levels = np.concatenate([self._plan_with(optimism=0).levels, beyond.levels])
        return BitPlayer(levels.astype(np.uint8), successors.astype(np.int32), self._num_levels)

    def _step(self, levels: Array) -> Slots:
        """One slot in every copy."""
        observations, rewards, *_ = self._env.step(levels)
        self._slots += self._copies
        return Slots(levels, rewards / self._max_payoff, last_bits(observations))

    def _is_done(self) -> bool:
        return self._slots + self._copies > self._settings.steps
