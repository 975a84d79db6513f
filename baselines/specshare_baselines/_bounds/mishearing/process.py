"""One user's decision process against opponents who mishear, and the values of its strategies.

The hidden state is the *joint state* of the others: one automaton state for each. Given the true
bit, their copies move independently. So an expectation over the next joint state is one small
matrix product for each opponent, and the joint transition matrix is never built.

As in the ordinary audit, the certificate does not trust the solver. The Bellman equation is a
contraction by the discount d, so the truth lies within residual / (1 - d) of any answer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from specshare_baselines._basics.estimates import Interval, centred
from specshare_baselines._bounds.bellman import DISTRESS, QUIET
from specshare_baselines._bounds.graph import error_bound
from specshare_baselines._markov.choices import OBEY, choices_in
from specshare_baselines._markov.graph import table_graph
from specshare_baselines._markov.mishearing import Automaton
from specshare_baselines._markov.occupancy import bit_moves
from specshare_baselines._markov.values import one_slot_values
from specshare_env import Scenario
from specshare_env._basics.arrays import Array

START = 0  # The first state of an automaton, and the joint state in which all copies start.
EXACT = 1e-14  # The root mean square residual at which a linear system counts as solved.

_MOST_DENSE_STATES = 48  # Up to this size, a dense product is faster than a sparse one.
_MOST_RESTARTS = 200
_MOST_IMPROVEMENTS = 50


class Controller(NamedTuple):
    """One user's automaton, which moves on the bits that the user hears. It starts in node 0.

    Attributes:
        chances: (nodes, levels), the probability of each power level.
        successors: (nodes, 2), the next node after hearing quiet and after hearing distress.
    """

    chances: Array
    successors: Array

    def joined(self, other: "Controller") -> "Controller":
        """Append the other's nodes, whose successors must already count these nodes."""
        chances = np.vstack([self.chances, other.chances])
        return Controller(chances, np.vstack([self.successors, other.successors]))

    def starting_in(self, node: int) -> "Controller":
        """The part that can be reached from `node`, which becomes node 0."""
        graph = table_graph(self.successors, node)
        return Controller(self.chances[graph.states[0]], graph.successors.T)


class Solved(NamedTuple):
    """Values (nodes, joint states), each of which is within `error` of the truth."""

    values: Array
    error: float

    @property
    def at_start(self) -> Interval:
        return centred(self.values[START, START], self.error)


class Process:
    """The POMDP of one user, while every user mishears each bit with probability `mishear`.

    Attributes:
        hearing: (true bit, heard bit), the probability of hearing each bit.
        size: the number of joint states.
        shares: (levels, joint states), the user's expected share in one slot.
        distress: (levels, joint states), the probability that the true bit is distress.
        obeying: the user's own copy of the policy.
        agreed: for each state of the policy, the joint state in which all opponents are in it.
    """

    def __init__(self, scenario: Scenario, automaton: Automaton, user: int, mishear: float) -> None:
        game = scenario.game
        self.discount = scenario.discount
        self.hearing = np.array([[1 - mishear, mishear], [mishear, 1 - mishear]])
        self._opponents = game.num_users - 1
        self._states = states = len(automaton.successors)

        # A joint state's number spells the opponents' states in base `states`.
        place_values = states ** np.arange(self._opponents)
        self.size = states**self._opponents
        self.agreed = np.arange(states) * place_values.sum()
        opponents_states = np.arange(self.size) // place_values[:, None] % states
        users_states = np.insert(opponents_states, user, START, axis=0)
        plays = automaton.plays[users_states, np.arange(game.num_users)[:, None]]
        faced = choices_in(game, np.moveaxis(plays, 1, -1), user)
        self.shares, self.distress = faced.shares[:OBEY], faced.distress[:OBEY]

        levels = game.num_levels[user]
        own = automaton.plays[:, user]
        chances = np.eye(levels)[own] if own.ndim == 1 else own[:, :levels]
        self.obeying = Controller(chances, automaton.successors)

        # One copy's transition matrix after each true bit.
        self._moves = [self._copy_moves(automaton.successors, bit) for bit in (QUIET, DISTRESS)]

    def _copy_moves(self, successors: Array, bit: int) -> Any:
        moves = bit_moves(successors.T, np.full(self._states, self.hearing[bit, DISTRESS]))
        return moves.toarray() if self._states <= _MOST_DENSE_STATES else moves

    def _for_each_opponent(self, matrix: Array, rows: Array) -> Array:
        """Multiply `rows` (batch, joint states) by the matrix along each opponent's axis."""
        product = rows
        for _ in range(self._opponents):  # Each product moves the last axis to the front.
            product = matrix @ product.reshape(-1, self._states).T
        return product.reshape(self.size, -1).T

    def expected(self, values: Array, bit: int) -> Array:
        """The expectation of `values` (batch, joint states) one slot later, given the true bit."""
        return self._for_each_opponent(self._moves[bit], values)

    def moved(self, beliefs: Array, bit: int) -> Array:
        """The distributions (batch, joint states) one slot later, given the true bit."""
        return self._for_each_opponent(self._moves[bit].T, beliefs)

    def _after(self, values: Array, successors: Array) -> list[Array]:
        """For each true bit, each node's expected value one slot later."""
        found = []
        for bit in (QUIET, DISTRESS):
            if_quiet, if_distress = self.hearing[bit]
            own = if_quiet * values[successors[:, QUIET]]
            own += if_distress * values[successors[:, DISTRESS]]
            found.append(self.expected(own, bit))
        return found

    def backed_up(self, nodes: Controller, values: Array) -> Array:
        """The value of playing one slot in each of the `nodes`, whose successors have `values`."""
        shares, distress = nodes.chances @ self.shares, nodes.chances @ self.distress
        after = self._after(values, nodes.successors)
        return one_slot_values(shares, distress, self.discount, *after)

    def _solved(
        self,
        shares: Array,
        distress: Array,
        after: Callable[[Array], list[Array]],
        guess: Array,
        tolerance: float,
    ) -> Solved:
        """Solve (I - d P) V = (1 - d) shares by a Krylov method, which needs only products."""
        d = self.discount

        def left_side(flat: Array) -> Array:
            values = flat.reshape(shares.shape)
            return np.ravel(values - one_slot_values(np.zeros(1), distress, d, *after(values)))

        system = LinearOperator((shares.size, shares.size), left_side, dtype=float)
        rewards = (1 - d) * shares.ravel()
        atol = tolerance * np.sqrt(shares.size)
        flat, _ = gcrotmk(system, rewards, guess.ravel(), rtol=0, atol=atol, maxiter=_MOST_RESTARTS)
        error = error_bound(np.abs(rewards - left_side(flat)).max(), d)
        return Solved(flat.reshape(shares.shape), error)

    def value_of(
        self, controller: Controller, guess: Array | None = None, tolerance: float = EXACT
    ) -> Solved:
        """The value of each of the controller's nodes in each joint state."""
        shares = controller.chances @ self.shares
        return self._solved(
            shares,
            controller.chances @ self.distress,
            lambda values: self._after(values, controller.successors),
            shares if guess is None else guess,
            tolerance,
        )

    def informed(self) -> tuple[Solved, Array]:
        """The best value of a deviator who is told the joint state in every slot, and its levels.

        That deviator faces a finite MDP, which policy iteration solves. No real deviator earns
        more, because nothing else that it could observe affects the future.
        """

        def after(values: Array) -> list[Array]:
            return [self.expected(values, bit) for bit in (QUIET, DISTRESS)]

        joint = np.arange(self.size)[None]
        levels = self.shares.argmax(axis=0, keepdims=True)
        values = self.shares[levels, joint]
        for _ in range(_MOST_IMPROVEMENTS):
            faced = self.shares[levels, joint], self.distress[levels, joint]
            values = self._solved(*faced, after, values, EXACT).values
            options = one_slot_values(self.shares, self.distress, self.discount, *after(values))
            best = options.max(axis=0, keepdims=True)
            can_improve = best > options[levels, joint] + 10 * EXACT
            if not can_improve.any():
                break
            levels = np.where(can_improve, options.argmax(axis=0), levels)
        return Solved(values, error_bound(np.abs(best - values).max(), self.discount)), levels[0]
