"""A user's agent as the deviator, with its answers checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from specshare_baselines._agents.copies import Snapshot, batches_normalised
from specshare_baselines._agents.functional.purity import (
    SMALL_BATCH,
    TRIAL_SLOTS,
    batch_dependence,
    check_slot,
)
from specshare_baselines._agents.functional.stepper import Role, Stepper, SteppingActor
from specshare_baselines._agents.hidden import HiddenAgent, checked_answer, reset_agent
from specshare_baselines._agents.members import member_of
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._tasks.specs import Matchup

_SAMPLING_STREAM = 0xAC708


class _FunctionalDeviator:
    """Its purity is checked on the first slots, since only the opponents can show a schedule."""

    def __init__(self, stepper: Stepper, seed: int) -> None:
        self._stepper = stepper
        self._actor = SteppingActor(stepper)
        self._rng = np.random.default_rng(
            np.random.SeedSequence(seed, spawn_key=(_SAMPLING_STREAM,))
        )
        self._slot = 0

    @property
    def samples(self) -> bool:
        return self._actor.samples

    def __call__(self, observations: Array) -> Array:
        if self._slot < TRIAL_SLOTS:
            rows = np.arange(SMALL_BATCH) % len(observations)
            state = self._actor.state or self._stepper.start(len(observations))
            check_slot(self._stepper, observations[rows], [one[rows] for one in state], self._slot)
        self._slot += 1
        return self._actor(observations, self._rng)


class _HiddenDeviator:
    """It may keep a state that nothing resets, so it is asked twice only if nothing changed."""

    def __init__(self, member: HiddenAgent) -> None:
        self._agent = member.agent
        self._role = member.role
        self._slot = 0
        reset_agent(self._agent, self._role.who)

    def _act(self, observations: Array) -> Array:
        return checked_answer(self._agent(observations), len(observations), self._role)

    def _act_and_check(self, observations: Array) -> Array:
        snapshot = Snapshot(self._agent)
        batches = batches_normalised(self._agent)
        levels = self._act(observations.copy())
        if batches_normalised(self._agent) != batches:
            raise batch_dependence(self._role.who)
        if not snapshot.has_changed() and self._depends_on_batch(observations, levels):
            raise batch_dependence(self._role.who)
        return levels

    def _depends_on_batch(self, observations: Array, levels: Array) -> bool:
        """Ask about batches that repeat one row: the one with least distress, and with most."""
        totals = observations.sum(axis=1)
        for row in (totals.argmin(), totals.argmax()):
            repeated = np.repeat(observations[row][None], len(observations), axis=0)
            if (self._act(repeated) != levels[row]).any():
                # An agent that draws from a generator which we cannot see differs here too.
                return np.array_equal(self._act(observations.copy()), levels)
        return False

    def __call__(self, observations: Array) -> Array:
        self._slot += 1
        return (self._act_and_check if self._slot == TRIAL_SLOTS else self._act)(observations)


def as_actor(
    deviator: Any, observer: Observer, matchup: Matchup, seed: int = 0
) -> Callable[[Array], Array]:
    """A function from observations to checked levels, starting from a cleared memory."""
    game = matchup.scenario.game
    role = Role(game, matchup.user, "The deviator", matchup.view, matchup.num_levels)
    member = member_of(deviator, role, observer)
    if isinstance(member, Stepper):
        return _FunctionalDeviator(member, seed)
    return _HiddenDeviator(member)


def has_sampled(actor: Callable[[Array], Array]) -> bool | None:
    """Whether we sampled its actions. None for an agent that chooses them itself."""
    return actor.samples if isinstance(actor, _FunctionalDeviator) else None
