"""Trying out agents with hidden state, to catch common mistakes and to tell them apart.

Each history is played in two rows of one batch. An agent that draws at random sooner or later
answers those twins differently. A leftover or shared memory never does that, because it treats both
twins alike. So every run is first checked for random draws, and only then compared with other runs.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.copies import Snapshot, batches_normalised
from specshare_baselines._agents.errors import MEASURE_EACH_MEMBER, UnmeasurableTeamError
from specshare_baselines._agents.functional.purity import batch_dependence
from specshare_baselines._agents.hidden import HiddenAgent, has_reset
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array

_HISTORIES = 64
_SLOTS = 32
_STREAM = np.random.SeedSequence(0, spawn_key=(0x7EA3,))
_RESETS = 12  # A mixture shows only when another reset() draws another member.
# Small batches of the quietest and of the loudest history, each twice.
_SUBSETS = ([0, 0], [_HISTORIES - 1] * 2)


def random_bits(count: int, slots: int, highest_rate: float, rng: np.random.Generator) -> Array:
    """Histories whose rates of distress run evenly from 0 to the highest."""
    rates = np.linspace(0, highest_rate, count)[:, None]
    return np.asarray(rng.random((count, slots)) < rates)


def _trial_bits() -> Array:
    once = random_bits(_HISTORIES, _SLOTS, 1.0, np.random.default_rng(_STREAM))
    return np.vstack([once, once])


class _DrawsAtRandomError(Exception):
    pass


class _Run(NamedTuple):
    """Both have the slots first, and then the episodes."""

    observations: Array
    levels: Array


def _slots(member: HiddenAgent, bits: Array) -> Iterator[tuple[Array, Array]]:
    observer = member.role.observer()
    observer.reset(len(bits))
    member.reset()
    for distress in (*bits.T, bits[:, 0]):
        observations = observer.observe()
        levels = member(observations.copy())
        yield observations, levels
        observer.record(distress, levels)


def _side_by_side(members: Sequence[HiddenAgent], bits: Sequence[Array]) -> list[_Run]:
    """Each member on its own bits, taking turns in every slot."""
    slots = [_slots(member, own) for member, own in zip(members, bits, strict=True)]
    by_member = zip(*zip(*slots, strict=True), strict=True)
    return [_Run(*map(np.array, zip(*own, strict=True))) for own in by_member]


def _twins_agree(run: _Run) -> bool:
    first, second = np.hsplit(run.levels, 2)
    return np.array_equal(first, second)


def _alone(member: HiddenAgent, bits: Array) -> _Run:
    (run,) = _side_by_side([member], [bits])
    if not _twins_agree(run):
        raise _DrawsAtRandomError
    return run


def _unrepeatable(member: HiddenAgent) -> SpecShareError:
    who = member.role.who
    if has_reset(member.agent):
        return UnmeasurableTeamError(
            f"{who} answers the same bits differently after each reset(). Either its reset() "
            "draws a mixture, or it does not clear all of the agent's state.",
            f"{MEASURE_EACH_MEMBER} Otherwise make reset() clear everything, or use a "
            "FunctionalAgent.",
        )
    return SpecShareError(
        f"{who} answers the same bits differently when it is asked again. Either it keeps a "
        "memory between episodes, or it draws one random number for a whole batch. Use a "
        "FunctionalAgent, or give it a reset() that clears its memory. Pass the agent itself or "
        "its method, because a lambda hides the reset()."
    )


def _check_repeats(member: HiddenAgent, bits: Array, first: _Run, times: int) -> None:
    for _ in range(times):
        if not np.array_equal(_alone(member, bits).levels, first.levels):
            raise _unrepeatable(member)


def _checked_run(member: HiddenAgent, bits: Array) -> _Run:
    first = _alone(member, bits)
    _check_repeats(member, bits, first, _RESETS if has_reset(member.agent) else 1)
    for rows in _SUBSETS:
        if not np.array_equal(_alone(member, bits[rows]).levels, first.levels[:, rows]):
            _check_repeats(member, bits, first, _RESETS)
            raise batch_dependence(member.role.who)
    return first


def _is_memoryless(member: HiddenAgent, run: _Run) -> bool:
    """Whether it changes nothing that we can see, and answers its observations in any order."""
    if has_reset(member.agent):
        return False
    snapshot = Snapshot(member.agent)
    observations = np.concatenate(run.observations)
    order = np.random.default_rng(_STREAM).permutation(len(observations))
    for rows in order.reshape(run.levels.shape):
        if not np.array_equal(member(observations[rows]), run.levels.ravel()[rows]):
            return False
    return not snapshot.has_changed()


class Findings(NamedTuple):
    """The users whose agents draw at random, and those whose agents have no memory at all."""

    random_users: tuple[int, ...]
    memoryless_users: tuple[int, ...]


def _check_batch_statistics(member: HiddenAgent, bits: Array) -> None:
    batches = batches_normalised(member.agent)
    next(_slots(member, bits))
    if batches_normalised(member.agent) != batches:
        raise batch_dependence(member.role.who)


def try_out(members: Sequence[HiddenAgent]) -> Findings:
    bits = _trial_bits()
    alone = {}
    for member in members:
        _check_batch_statistics(member, bits)
        try:
            alone[member.role.user] = _checked_run(member, bits)
        except _DrawsAtRandomError:
            continue

    random_users = []
    memoryless_users = []
    for member, run in zip(members, _side_by_side(members, [bits] * len(members)), strict=True):
        user = member.role.user
        if user not in alone or not _twins_agree(run):
            random_users.append(user)
        elif not np.array_equal(run.levels, alone[user].levels):
            raise SpecShareError(
                f"{member.role.who} answers differently when the other agents play too, so it "
                "shares its memory with one of them. Users may share a network's weights, but "
                "each needs its own object for the memory, or a FunctionalAgent."
            )
        elif _is_memoryless(member, run):
            memoryless_users.append(user)
    return Findings(tuple(random_users), tuple(memoryless_users))


def are_independent(first: HiddenAgent, second: HiddenAgent, is_random: bool) -> bool:
    """Whether playing one of two copies leaves the other's memory alone."""
    bits = _trial_bits()
    if is_random:  # Its answers cannot be compared. It shares its generator, which is no memory.
        if not has_reset(first.agent):
            return True
        snapshot = Snapshot(first.agent, with_generators=False)
        _side_by_side([second], [bits])
        return not snapshot.has_changed()

    (alone,) = _side_by_side([first], [bits])
    together, _ = _side_by_side([first, second], [bits, ~bits])
    return np.array_equal(alone.levels, together.levels) or not (
        _twins_agree(alone) and _twins_agree(together)  # Rare exploration explains a difference.
    )
