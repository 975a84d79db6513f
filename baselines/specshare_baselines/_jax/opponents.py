"""A deviator's opponents in JAX: the index policy, or any policy with finitely many states."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from specshare_baselines._jax import precision
from specshare_baselines._markov.graph import MAX_STATES, graph_of
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import IndexPolicy, indices_of
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._jax.game import look_up


class PolicyState(NamedTuple):
    """The state of the opponents' policy.

    Attributes:
        turn: int32 (), the active user, or the number of a finite policy's state.
        promises: uint32 (users, 2), the two words of each 64-bit promise. A finite policy has none.
    """

    turn: jax.Array
    promises: jax.Array


class IndexOpponents:
    """`IndexPolicy.advance`, in 64 bits and in its order of operations, so that both round alike.

    Attributes:
        plays: (users, turns), the levels that are played in each turn.
    """

    def __init__(self, policy: IndexPolicy) -> None:
        precision.warn_unless_exact()
        self._policy = policy
        self.plays = policy.profiles

    def start(self) -> PolicyState:
        active = int(self._policy.start()[-1])
        return PolicyState(jnp.int32(active), jnp.asarray(precision.words_of(self._policy.target)))

    def _update(self, turn: jax.Array, words: jax.Array, distress: jax.Array) -> PolicyState:
        policy = self._policy
        discount, drifts, room = policy._constants
        promises = precision.from_words(words)
        # The zeros and the second maximum change no number. They keep the compiler from turning
        # the division into a product, and from fusing a product with a sum, which round otherwise.
        stretched = promises / (discount + 0 * promises)
        drift = look_up(drifts.T, 2 * turn + distress)
        excess = jnp.maximum(stretched + drift, 0)
        scaled = jnp.maximum(excess * (room / sum(excess)), 0)
        promises = scaled + policy._base
        index = indices_of(promises, policy.floors, policy._ceilings)
        return PolicyState(index.argmax().astype(jnp.int32), precision.to_words(promises))

    def advance(self, state: PolicyState, distress: jax.Array) -> PolicyState:
        after = precision.in_64_bits(self._update, state.turn, state.promises, distress)
        return PolicyState(*after)

    def features(self, state: PolicyState) -> jax.Array:
        """(2 * users,): the active user, one-hot, and then the promises."""
        (promises,) = precision.in_64_bits(_rounded, state.promises)
        is_active = jnp.arange(len(promises)) == state.turn
        return jnp.append(is_active, promises)


def _rounded(words: jax.Array) -> tuple[jax.Array]:
    return (precision.from_words(words).astype(jnp.float32),)


class FiniteOpponents:
    """Any policy whose states can all be listed. Their numbers are the turns.

    Attributes:
        plays: levels (users, turns), or probabilities (users, levels, turns).
        states: (size, turns), the policy's own state in each turn.
    """

    def __init__(self, policy: PublicPolicy, scenario: Scenario) -> None:
        graph = graph_of(policy, scenario.discount)
        if not graph.closed:
            raise SpecShareError(
                f"In JAX the opponents are the index policy, or have at most {MAX_STATES:,} "
                f"states. This {type(policy).__name__} has more, so use a NumPy form."
            )
        self._policy = policy
        self._successors = graph.successors.astype(np.int32)
        self.states = graph.states
        self.plays = checked_play(policy, graph.states, scenario.game)

    def start(self) -> PolicyState:
        return PolicyState(jnp.int32(0), jnp.zeros((0, 2), jnp.uint32))

    def advance(self, state: PolicyState, distress: jax.Array) -> PolicyState:
        turn = look_up(self._successors, distress.astype(jnp.int32), state.turn)
        return PolicyState(turn, state.promises)

    def features(self, state: PolicyState) -> jax.Array:
        return look_up(self._policy.features(self.states).T, state.turn)
