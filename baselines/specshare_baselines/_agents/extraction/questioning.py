"""Reading a finite automaton off a black box, in the manner of Angluin's L* (1987).

The box maps histories of distress bits to profiles, and can only be asked from the start. A
history's *signature* is the box's answers along some test suffixes. Histories with equal signatures
are one state. The likeliest history is looked at first, and once the states run out, a history goes
to the state with the nearest signature.

The result is then tried on fresh histories. Where it errs, one of that history's suffixes tells two
histories apart that it had merged (Rivest and Schapire, 1993), and joins the tests.
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._agents.teams.tryout import random_bits
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env._basics.arrays import Array

# From bits (episodes, slots) to the levels before each and after the last: (episodes, slots + 1,
# users).
Ask: TypeAlias = Callable[[Array], Array]
History: TypeAlias = tuple[bool, ...]

MOST_STATES = 400

_TESTS = 32
_TEST_SLOTS = 12
_HIGHEST_TEST_RATE = 0.7  # Of distress.
# A history weighs its chance at these rates of distress. A deviator makes the high ones common.
_RATES = np.array([0.03, 0.12, 0.3, 0.55])
_ASKED_AT_ONCE = 96
_MOST_REPAIRS = 24
_TRIALS = 1024
_TRIAL_SLOTS = 160


def _padded(histories: Sequence[Sequence[bool]], slots: int) -> Array:
    bits = np.zeros((len(histories), slots), dtype=bool)
    for row, history in zip(bits, histories, strict=True):
        row[: len(history)] = history
    return bits


def _signatures(ask: Ask, histories: Sequence[History], tests: Array) -> Array:
    """(histories, tests, slots + 1, users): the answers after each history, along each test."""
    count, slots = tests.shape
    lengths = [len(history) for history in histories]
    bits = np.repeat(_padded(histories, max(lengths) + slots)[:, None], count, axis=1)
    for rows, length in zip(bits, lengths, strict=True):
        rows[:, length : length + slots] = tests

    answers = ask(bits.reshape(-1, bits.shape[-1])).astype(np.uint8)
    answers = answers.reshape(len(histories), count, *answers.shape[1:])
    pairs = zip(answers, lengths, strict=True)
    return np.array([own[:, length : length + slots + 1] for own, length in pairs])


class Hypothesis(NamedTuple):
    """An automaton, the history that first led to each state, and whether the states sufficed."""

    policy: FinitePolicy
    histories: list[History]
    is_closed: bool


class _Link(NamedTuple):
    """A state's move on a bit, whose end is not yet known. The heaviest comes first."""

    minus_weight: float
    history: History
    state: int


def _weight(history: History, discount: float) -> float:
    distress = sum(history)
    chances = _RATES**distress * (1 - _RATES) ** (len(history) - distress)
    return float(chances.sum() * discount ** len(history))


def _nearest(signature: Array, known: Array, discount: float) -> int:
    """Early answers count most, and the first most of all."""
    weights = discount ** np.arange(signature.shape[1], dtype=np.float32)
    weights[0] = weights.sum()
    misses = (known != signature).sum(axis=1, dtype=np.float32).sum(axis=-1)
    return int((misses @ weights).argmin())


def _hypothesis(ask: Ask, tests: Array, discount: float, period: int) -> Hypothesis:
    signatures = [_signatures(ask, [()], tests)[0]]
    numbers = {(0, signatures[0].tobytes()): 0}
    histories: list[History] = [()]
    successors = np.zeros((MOST_STATES, 2), dtype=np.intp)
    links: list[_Link] = []
    unplaced = []

    def open_links(state: int) -> None:
        for bit in (False, True):
            history = (*histories[state], bit)
            heapq.heappush(links, _Link(-_weight(history, discount), history, state))

    open_links(0)
    while links:
        # Half of those that wait, so that their heavy children can overtake the rest.
        count = min((len(links) + 1) // 2, _ASKED_AT_ONCE)
        asked = [heapq.heappop(links) for _ in range(count)]
        found = _signatures(ask, [link.history for link in asked], tests)
        for link, signature in zip(asked, found, strict=True):
            key = (len(link.history) % period, signature.tobytes())
            if key not in numbers and len(histories) < MOST_STATES:
                numbers[key] = len(histories)
                histories.append(link.history)
                signatures.append(signature)
                open_links(numbers[key])
            if key in numbers:
                successors[link.state, int(link.history[-1])] = numbers[key]
            else:
                unplaced.append((link, signature))

    known = np.array(signatures)
    phases = np.array([len(history) % period for history in histories])
    for link, signature in unplaced:
        in_phase = np.flatnonzero(phases == len(link.history) % period)
        rivals = in_phase if in_phase.size else np.arange(len(known))
        nearest = rivals[_nearest(signature, known[rivals], discount)]
        successors[link.state, int(link.history[-1])] = nearest
    policy = FinitePolicy(known[:, 0, 0].astype(np.intp), successors[: len(known)])
    return Hypothesis(policy, histories, is_closed=not unplaced)


def states_along(policy: FinitePolicy, bits: Array) -> Array:
    """(episodes, slots + 1): its state before each of the bits, and after the last."""
    states = np.zeros((len(bits), bits.shape[1] + 1), dtype=np.intp)
    for slot, distress in enumerate(bits.T):
        states[:, slot + 1] = policy.successors[states[:, slot], distress.astype(np.intp)]
    return states


def _telling_suffix(ask: Ask, hypothesis: Hypothesis, bits: Array) -> History:
    """From a history at whose end the automaton is wrong.

    Swap each of its beginnings for the history that stands for the state there. With nothing
    swapped the box gives the true answer, and with everything the automaton's. So somewhere the
    answer changes, and the suffix there tells apart what the automaton merged.
    """
    (states,) = states_along(hypothesis.policy, bits[None])
    suffixes = [tuple(bits[place:].tolist()) for place in range(len(states))]
    swapped = [
        hypothesis.histories[state] + one for state, one in zip(states, suffixes, strict=True)
    ]
    lengths = [len(history) for history in swapped]
    answers = ask(_padded(swapped, max(lengths)))[np.arange(len(swapped)), lengths]
    is_the_automatons = (answers == answers[-1]).all(axis=1)
    last_other = int(np.flatnonzero(~is_the_automatons).max(initial=0))
    return suffixes[last_other + 1]


def read_automaton(ask: Ask, discount: float, period: int, rng: np.random.Generator) -> Hypothesis:
    """`period` is that of the clock which the box sees. Its phase is a part of each state."""
    tests = random_bits(_TESTS, _TEST_SLOTS, _HIGHEST_TEST_RATE, rng)
    hypothesis = _hypothesis(ask, tests, discount, period)
    for _ in range(_MOST_REPAIRS):
        if not hypothesis.is_closed:  # More tests would only split states that it has no room for.
            break
        trials = random_bits(_TRIALS, _TRIAL_SLOTS, 1.0, rng)
        played = hypothesis.policy.plays[states_along(hypothesis.policy, trials)]
        is_wrong = (played != ask(trials)).any(axis=-1)
        if not is_wrong.any():
            break

        slot, episode = np.argwhere(is_wrong.T)[0]
        suffix = _telling_suffix(ask, hypothesis, trials[episode, :slot])
        tests = _padded([*tests, suffix], max(tests.shape[1], len(suffix)))
        hypothesis = _hypothesis(ask, tests, discount, period)
    return hypothesis
