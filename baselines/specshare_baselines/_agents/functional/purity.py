"""Checking that a step function is pure: each row's answer depends on that row's inputs alone."""

from collections.abc import Sequence

import numpy as np

from specshare_baselines._agents.functional.stepper import Stepped, Stepper, is_random
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array

SMALL_BATCH = 32  # JAX compiles a function for each batch size, so we use few sizes.
TRIAL_SLOTS = 8
# Matrix products may round differently for different rows.
_ROUNDING = 1e-3


def batch_dependence(who: str) -> SpecShareError:
    return SpecShareError(
        f"{who} gives an answer that depends on the other rows of its batch, but each row is a "
        "separate episode. Put the network in evaluation mode, as with network.eval(), so that "
        "batch normalisation uses fixed statistics, and do not reduce over the batch axis."
    )


def side_effects(who: str) -> SpecShareError:
    return SpecShareError(
        f"{who} gives different answers for the same observations and state, so its step has side "
        "effects or draws random numbers. Keep all memory in the state, switch off dropout, and "
        "return probabilities instead of sampled actions."
    )


def _rows(stepped: Stepped, rows: Array) -> Stepped:
    return Stepped(stepped.play[rows], [leaf[rows] for leaf in stepped.state])


def differing_rows(first: Stepped, second: Stepped) -> Array:
    """Which rows differ by more than rounding."""
    differs = np.zeros(len(first.play), dtype=bool)
    for one, other in zip((first.play, *first.state), (second.play, *second.state), strict=True):
        if one.shape != other.shape:
            return ~differs
        if one.dtype.kind == "f":
            is_same = np.isclose(one, other, _ROUNDING, _ROUNDING, equal_nan=True)
        else:
            is_same = one == other
        differs |= ~is_same.reshape(len(differs), -1).all(axis=1)
    return differs


def _step_on_copies(stepper: Stepper, observations: Array, state: list[Array]) -> Stepped:
    """Its arguments and its earlier answers must stay as they are."""
    given = [observations.copy(), *(leaf.copy() for leaf in state)]
    stepped = stepper(given[0], given[1:])
    for before, after in zip((observations, *state), given, strict=True):
        if not np.array_equal(before, after, equal_nan=True):
            raise SpecShareError(
                f"{stepper.role.who} has a step with side effects: it changes the observations or "
                "the state that it receives in place. Return a new array instead."
            )
    return Stepped(stepped.play.copy(), [leaf.copy() for leaf in stepped.state])


def check_slot(stepper: Stepper, observations: Array, state: list[Array], slot: int) -> Stepped:
    """Step once, then again, and then on a batch that repeats two of the rows."""
    who = stepper.role.who
    stepped = _step_on_copies(stepper, observations, state)
    if differing_rows(stepped, _step_on_copies(stepper, observations, state)).any():
        raise side_effects(who)

    chosen = np.array([-1 - slot, slot])
    rows = chosen[(np.arange(len(observations)) == slot + 1).astype(int)]
    regrouped = _step_on_copies(stepper, observations[rows], [leaf[rows] for leaf in state])
    if differing_rows(_rows(stepped, rows), regrouped).any():
        if differing_rows(stepped, _step_on_copies(stepper, observations, state)).any():
            raise side_effects(who)
        raise batch_dependence(who)
    return stepped


def try_out(stepper: Stepper, observations: Sequence[Array]) -> bool:
    """Check the agent along one batch of observations for each slot. Return whether it samples."""
    state = stepper.start(len(observations[0]))
    answers = []
    for slot, seen in enumerate(observations):
        answers.append(check_slot(stepper, seen, state, slot))
        state = answers[-1].state

    again = _step_on_copies(stepper, observations[0], stepper.start(len(observations[0])))
    if differing_rows(answers[0], again).any():
        raise side_effects(stepper.role.who)
    return any(is_random(answer.play) for answer in answers)


def trial_observations(stepper: Stepper) -> list[Array]:
    """The first slots of episodes whose rates of distress run from 0 to 1."""
    rng = np.random.default_rng(0)
    rates = np.linspace(0, 1, SMALL_BATCH)
    observer = stepper.role.observer()
    observer.reset(SMALL_BATCH)
    observations = []
    for _ in range(TRIAL_SLOTS):
        observations.append(observer.observe())
        own_levels = rng.integers(stepper.role.num_levels, size=SMALL_BATCH)
        observer.record(rng.random(SMALL_BATCH) < rates, own_levels)
    return observations
