"""The planner's best strategy, and its gain on fresh episodes, by Monte Carlo.

Some deviator really earns that gain, so it is a statistical lower bound on the best response's. It
is evidence, and no certificate.
"""

import time
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.estimates import Interval, centred, margin_of_error
from specshare_baselines._basics.exact import repeated
from specshare_baselines._bounds.bellman import BEST_LOW, Bounds, View
from specshare_baselines._bounds.episodes import Strategy, play, ruled
from specshare_baselines._bounds.planner import Candidate, strategies
from specshare_baselines._markov.choices import OBEY

_RUNS = 24  # Independent sets of episodes, whose spread gives the margin.
_TAIL = 1e-4
_MARGIN = 0.0023  # With the tail, an estimate is then at most 0.005 wide.
_MOST_SLOTS = 20_000_000

# Episodes in each run of a batch.
_HURRIED_BATCH = 4
_SMALLEST_BATCH = 16
_LARGEST_BATCH = 128


class Estimate(NamedTuple):
    strategy: Strategy
    gain: Interval


def certified_strategy(bounds: Bounds) -> Strategy:
    """Looking one slot ahead on the lower bound earns at least that bound."""
    return Strategy(lambda states: bounds(states)[BEST_LOW])


def _best_candidate(view: View, rng: np.random.Generator, deadline: float) -> Candidate:
    found = []
    for candidate in strategies(view, rng):
        found.append(candidate)
        if time.monotonic() > deadline:
            break
    return max(found, key=lambda candidate: candidate.rough_value)


def _trial_value(view: View, strategy: Strategy, rng: np.random.Generator) -> Interval:
    values = play(view, strategy, runs=8, episodes=32, tail=0.005, rng=rng)
    return centred(values.mean(), margin_of_error(values))


def best_strategy(
    view: View, bounds: Bounds | None, rng: np.random.Generator, deadline: float = np.inf
) -> Strategy:
    """The planner's best, or else the strategy that goes with the certified lower bound.

    The planner's is taken if, on trial episodes, it clearly beats that bound, and the
    other strategy does not clearly beat it.
    """
    planned = _best_candidate(view, rng, deadline)
    if not bounds:
        return planned.strategy

    start = repeated(view.policy.start(), 1)
    floor = bounds(start)[BEST_LOW, 0]
    certified = certified_strategy(bounds)
    if time.monotonic() > deadline:
        return planned.strategy if planned.rough_value > floor else certified

    value = _trial_value(view, planned.strategy, rng)
    if value.low > floor and _trial_value(view, certified, rng).low <= value.high:
        return planned.strategy
    return certified


def _measured(
    view: View,
    strategy: Strategy,
    wanted: float,
    rng: np.random.Generator,
    deadline: float,
) -> tuple[float, float]:
    """A strategy's mean value and its margin, from batches until that is as `wanted`.

    Each batch sets the size of the next, and counts by its own size.
    """
    episodes = _SMALLEST_BATCH if deadline == np.inf else _HURRIED_BATCH
    # With Russian roulette, an episode takes about 3 / (1 - d) slots.
    most = _MOST_SLOTS * (1 - view.discount) / (3 * _RUNS)
    totals = np.zeros(_RUNS)
    done = 0
    while True:
        began = time.monotonic()
        totals += episodes * play(view, strategy, _RUNS, episodes, _TAIL, rng)
        done += episodes
        margin = margin_of_error(totals / done)

        now = time.monotonic()
        next_would_end = 2 * now - began  # If it took as long as this one.
        if margin <= wanted or done >= most or next_would_end > deadline:
            return float(totals.mean() / done), margin

        # A margin falls with the square root of the number of episodes.
        missing = done * ((margin / wanted) ** 2 - 1)
        episodes = int(np.clip(missing, _SMALLEST_BATCH, _LARGEST_BATCH))


def estimate(
    view: View,
    bounds: Bounds | None,
    obey: Interval | None,
    rng: np.random.Generator,
    deadline: float = np.inf,
) -> Estimate:
    """Plan, and then measure the plan's gain over obeying.

    `obey` is the value of obeying, if it is known closely. `deadline` is a monotonic time.
    """
    halfway = (time.monotonic() + deadline) / 2
    strategy = best_strategy(view, bounds, rng, halfway)

    if obey:
        obey_value = obey.middle
        obey_margin = obey.width / 2
    else:
        always_obey = np.full((1, len(view.silent_situations)), OBEY)
        obeying = ruled(view, always_obey)
        obey_value, obey_margin = _measured(view, obeying, _MARGIN / 2, rng, deadline)

    wanted = np.sqrt(_MARGIN**2 - min(obey_margin, _MARGIN / 2) ** 2)
    value, own_margin = _measured(view, strategy, wanted, rng, deadline)

    # A certain margin adds in full, and two independent random ones add in squares.
    margin = own_margin + obey_margin if obey else float(np.hypot(own_margin, obey_margin))
    gain = centred(value - obey_value, margin + _TAIL * view.top)
    return Estimate(strategy, gain)
