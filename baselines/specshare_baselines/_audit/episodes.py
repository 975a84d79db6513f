"""The value of a deviator's strategy from episodes: Monte Carlo with a control variate.

Late slots weigh little. So each time the discounted weight has fallen to a quarter, half of the
episodes stop and the others count double (Russian roulette).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._audit.bellman import View
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.exact import repeated
from specshare_env.internal import Array

Values: TypeAlias = Callable[[Array], Array]  # From a batch of states to (batch,).
OBEY = -1


class ControlVariate:
    """An unbiased estimate of a value, with less noise than the plain sum of rewards.

    For any bounded function f of the opponents' state, the value is f(start) plus the discounted
    sum of the advantages q - f(state). Here q = (1 - d) share + d E f(next state), with the
    expectation over the bit taken exactly. The nearer f is to the value, the less noise is left.
    """

    def __init__(self, start: Array) -> None:
        self.values = start.astype(float)

    def add(self, weight: float, q: Array, now: Array) -> None:
        """One slot. Where it has several episodes for each estimate, their mean counts."""
        self.values += weight * (q - now).reshape(-1, len(self.values)).mean(axis=0)


class Strategy(NamedTuple):
    """Greedy play on `values`; or, with `rules`, a fixed choice in each of the view's situations.

    `rules` is (count, situations), and the runs of `play` take them in turn.
    """

    values: Values
    rules: Array | None = None

    def choices(self, view: View, states: Array, options: Array, runs: Array | int = 0) -> Array:
        if self.rules is None:
            return np.asarray(options.argmax(axis=0))
        return np.asarray(self.rules[runs % len(self.rules), view.situations(states)])


def ruled(view: View, rules: Array) -> Strategy:
    """With the promise as f where there is one."""
    if view.index:
        return Strategy(lambda states: states[view.user], rules)
    return Strategy(lambda states: np.zeros(states.shape[1]), rules)


def play(
    view: View, strategy: Strategy, runs: int, episodes: int, tail: float, rng: np.random.Generator
) -> Array:
    """An independent estimate from each of `runs` sets of `episodes`.

    The last `tail` of the weight is taken to go on as the slot before it.
    """
    d, states = view.discount, repeated(view.policy.start(), runs * episodes)
    now, slots, halved = strategy.values(states), horizon(d, tail), 0
    estimate = ControlVariate(now[:runs])
    for slot in range(slots):
        if d**slot < 0.25 ** (halved + 1) and episodes > 1:
            episodes, halved = episodes // 2, halved + 1
            states, now = states[:, : runs * episodes], now[: runs * episodes]
        options, faced, after, later = view.options(states, strategy.values)
        each = np.arange(len(now))
        chosen = strategy.choices(view, states, options, each) * len(now) + each
        weight = d**slot / (1 - d if slot == slots - 1 else 1)
        estimate.add(weight, options.take(chosen), now)
        following = each + len(now) * (rng.random(len(now)) < faced.distress.take(chosen))
        states, now = after.take(following, axis=1), later[following]
    return estimate.values
