"""A deviator's plan, and its value from episodes.

For any f, a value is f(start) + E sum d^t A(t), with A = (1 - d) share + d E f(next) - f(now). The
nearer f is to the value, the less noise is left. Late slots weigh little, so each time the
weight has fallen to a quarter, half of the episodes stop and the others count double.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._audit.bellman import View
from specshare_baselines._basics.estimates import horizon
from specshare_env.internal import Array, repeated

Values: TypeAlias = Callable[[Array], Array]  # From a batch of states to (batch,).
OBEY = -1


class Plan(NamedTuple):
    """Greedy play on `values`; or, with `rules`, a fixed choice in each of the view's situations.

    `rules` is (count, situations), and the runs of `play` take them in turn.
    """

    values: Values
    rules: Array | None = None

    def choices(self, view: View, states: Array, options: Array, runs: Array | int = 0) -> Array:
        if self.rules is None:
            return np.asarray(options.argmax(axis=0))
        return np.asarray(self.rules[runs % len(self.rules), view.situations(states)])


def ruled(view: View, rules: Array) -> Plan:
    """With the promise as f where there is one."""
    return Plan(
        lambda states: states[view.user] if view.index else np.zeros(states.shape[1]), rules
    )


def play(
    view: View, plan: Plan, runs: int, episodes: int, tail: float, rng: np.random.Generator
) -> Array:
    """An independent estimate from each of `runs` sets of `episodes`.

    The last `tail` of the weight is taken to go on as the slot before it.
    """
    d, states = view.discount, repeated(view.policy.start(), runs * episodes)
    now, slots, halved = plan.values(states), horizon(d, tail), 0
    totals = now[:runs].astype(float)
    for slot in range(slots):
        if d**slot < 0.25 ** (halved + 1) and episodes > 1:
            episodes, halved = episodes // 2, halved + 1
            states, now = states[:, : runs * episodes], now[: runs * episodes]
        options, stage, after, later = view.options(states, plan.values)
        each = np.arange(len(now))
        chosen = plan.choices(view, states, options, each) * len(now) + each
        weight = d**slot / (1 - d if slot == slots - 1 else 1)
        totals += weight * (options.take(chosen) - now).reshape(episodes, runs).mean(axis=0)
        following = each + len(now) * (rng.random(len(now)) < stage.distress.take(chosen))
        states, now = after.take(following, axis=1), later[following]
    return totals
