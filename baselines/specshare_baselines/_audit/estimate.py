"""The planner's best strategy, and its gain on fresh episodes, by Monte Carlo.

Some deviator really earns that gain, so it is a statistical lower bound on the best response's. It
is evidence, and no certificate.
"""

import time
from typing import NamedTuple

import numpy as np

from specshare_baselines._audit.bellman import BEST_LOW, Bounds, View
from specshare_baselines._audit.episodes import OBEY, Strategy, play, ruled
from specshare_baselines._audit.planner import strategies
from specshare_baselines._basics.estimates import Interval, centred, margin_of_error
from specshare_baselines._basics.exact import repeated

_RUNS, _TAIL = 24, 1e-4
_MARGIN = 0.0023  # With the tail, an estimate is then at most 0.005 wide.
_MOST_SLOTS, _LARGEST_BATCH = 20_000_000, 128


class Estimate(NamedTuple):
    strategy: Strategy
    gain: Interval


def certified_strategy(bounds: Bounds) -> Strategy:
    """Looking one slot ahead on the lower bound earns at least that bound."""
    return Strategy(lambda states: bounds(states)[BEST_LOW])


def best_strategy(
    view: View, bounds: Bounds | None, rng: np.random.Generator, deadline: float = np.inf
) -> Strategy:
    """The planner's best, if on trial episodes it clearly beats the certified lower bound and the
    strategy that goes with that bound does not clearly beat it."""
    found = []
    for candidate in strategies(view, rng):
        found.append(candidate)
        if time.monotonic() > deadline:
            break
    rough, own = max(found, key=lambda candidate: candidate[0])
    if not bounds:
        return own

    def tried(strategy: Strategy) -> Interval:
        values = play(view, strategy, 8, 32, 0.005, rng)
        return centred(values.mean(), margin_of_error(values))

    floor = bounds(repeated(view.policy.start(), 1))[BEST_LOW, 0]
    certified = certified_strategy(bounds)
    if time.monotonic() > deadline:
        return own if rough > floor else certified
    value = tried(own)
    return own if value.low > floor and tried(certified).low <= value.high else certified


def _measured(
    view: View, strategy: Strategy, wanted: float, rng: np.random.Generator, deadline: float
) -> tuple[float, float]:
    """A mean and its margin. Each batch sets the size of the next, and counts by its own size."""
    episodes, done, total = 16 if deadline == np.inf else 4, 0, np.zeros(_RUNS)
    most = _MOST_SLOTS * (1 - view.discount) / (3 * _RUNS)
    while True:
        began = time.monotonic()
        total += episodes * play(view, strategy, _RUNS, episodes, _TAIL, rng)
        done += episodes
        margin, now = margin_of_error(total / done), time.monotonic()
        if margin <= wanted or done >= most or 2 * now - began > deadline:
            return float(total.mean() / done), margin
        episodes = int(np.clip(done * ((margin / wanted) ** 2 - 1), 16, _LARGEST_BATCH))


def estimate(
    view: View,
    bounds: Bounds | None,
    obey: Interval | None,
    rng: np.random.Generator,
    deadline: float = np.inf,
) -> Estimate:
    """`obey` is the value of obeying, if it is known closely. `deadline` is a monotonic time."""
    strategy = best_strategy(view, bounds, rng, (time.monotonic() + deadline) / 2)
    if obey:
        base, other = obey.middle, obey.width / 2
    else:
        obeying = ruled(view, np.full((1, len(view.silent_situations)), OBEY))
        base, other = _measured(view, obeying, _MARGIN / 2, rng, deadline)
    wanted = np.sqrt(_MARGIN**2 - min(other, _MARGIN / 2) ** 2)
    value, own = _measured(view, strategy, wanted, rng, deadline)
    margin = own + other if obey else float(np.hypot(own, other))
    return Estimate(strategy, centred(value - base, margin + _TAIL * view.top))
