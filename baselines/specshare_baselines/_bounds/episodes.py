"""The value of a deviator's strategy from episodes: Monte Carlo with a control variate.

Late slots weigh little. So each time the discounted weight has fallen to a quarter, half of the
episodes stop and the others count double (Russian roulette).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.exact import repeated
from specshare_baselines._bounds.bellman import View
from specshare_env._basics.arrays import Array
from specshare_env._game.slots import draw_distress

Values: TypeAlias = Callable[[Array], Array]  # From a batch of states to (batch,).
_FOLDS = 32
_HALVING_WEIGHT = 0.25
_LEAST_TELLING_EPISODES = 5
_EXACT = 1e-9  # How near f must be to the value to count as exact.
_ROUNDING = 1e-12  # Values that differ by less are the same.


class ControlVariate:
    """An unbiased estimate of a value, often with less noise than the plain sum of rewards.

    For any bounded function f of the opponents' state, the value is f(start) plus the discounted
    sum of the advantages q - f(state). Here q = (1 - d) share + d E f(next state), with the
    expectation over the bit taken exactly. The nearer f is to the value, the less noise is left.
    """

    def __init__(self, start: Array) -> None:
        self.values = start.astype(float)

    def add(self, weight: float, q: Array, now: Array) -> None:
        """One slot. Where it has several episodes for each estimate, their mean counts."""
        advantages = (q - now).reshape(-1, len(self.values))
        self.values += weight * advantages.mean(axis=0)


def _best_weight(controlled: Array, plain: Array, guess: float) -> float:
    """The weight from 0 to 1 on the control variate that leaves these episodes the least noise."""
    if np.abs(controlled - guess).max() < _EXACT:
        return 1.0

    correction = controlled - plain
    correction -= correction.mean()
    squares = correction**2
    if squares.mean() < _ROUNDING**2:
        return 0.0

    # A fit that rests on a few episodes, or a few rare events, says little about the next one.
    telling_episodes = squares.sum() ** 2 / (squares**2).sum()
    if telling_episodes < _LEAST_TELLING_EPISODES:
        return 0.0

    slope = np.mean(correction * (plain - plain.mean())) / squares.mean()
    return float(np.clip(-slope, 0, 1))


def cross_fitted(controlled: Array, plain: Array, guess: float) -> Array:
    """Each episode's value, with only as much of the control variate as lowers the noise.

    Where f is far from the value, the whole control variate adds noise. Its correction to the plain
    sum has mean 0, so any weight on it leaves the estimate unbiased, unless the weight depends on
    the episode itself. So each fold of episodes takes the weight that is best for all the others.
    `guess` is f at the start, which every controlled value equals where f is exact.
    """
    values = plain.copy()
    episodes = np.arange(len(plain))
    for fold in np.array_split(episodes, min(_FOLDS, len(episodes))):
        others = np.delete(episodes, fold)
        weight = _best_weight(controlled[others], plain[others], guess)
        values[fold] += weight * (controlled[fold] - plain[fold])
    return values


class Strategy(NamedTuple):
    """Greedy play on `values`; or, with `rules`, a fixed choice in each of the view's situations.

    `rules` is (count, situations), and the runs of `play` take them in turn.
    """

    values: Values
    rules: Array | None = None

    def choices(self, view: View, states: Array, options: Array, runs: Array | int = 0) -> Array:
        """A choice for each state, given the values (choices, states) of all."""
        if self.rules is None:
            return np.asarray(options.argmax(axis=0))
        rule = runs % len(self.rules)
        return np.asarray(self.rules[rule, view.situations(states)])


def ruled(view: View, rules: Array) -> Strategy:
    """The strategy of these rules. Its f is the promise where there is one, or else 0."""
    if view.index:
        return Strategy(lambda states: states[view.user], rules)
    return Strategy(lambda states: np.zeros(states.shape[1]), rules)


def play(
    view: View,
    strategy: Strategy,
    runs: int,
    episodes: int,
    tail: float,
    rng: np.random.Generator,
) -> Array:
    """An independent estimate from each of `runs` sets of `episodes`.

    The runs take the places of the batch in turn, so halving the batch halves each run.
    The last `tail` of the weight is taken to go on as the slot before it.
    """
    d = view.discount
    slots = horizon(d, tail)
    states = repeated(view.policy.start(), runs * episodes)
    values = strategy.values(states)
    estimate = ControlVariate(values[:runs])

    halvings = 0
    for slot in range(slots):
        weight = d**slot
        if weight < _HALVING_WEIGHT ** (halvings + 1) and episodes > 1:
            halvings += 1
            episodes //= 2
            states = states[:, : runs * episodes]
            values = values[: runs * episodes]
        if slot == slots - 1:
            weight /= 1 - d

        batch = len(values)
        each = np.arange(batch)
        options = view.options(states, strategy.values)
        choices = strategy.choices(view, states, options.choice_values, each)
        chosen = choices * batch + each  # Flat places in (choices, batch), for speed.
        estimate.add(weight, options.choice_values.take(chosen), values)

        is_distress = draw_distress(options.faced.distress.take(chosen), rng)
        following = np.where(is_distress, batch + each, each)
        states = options.next_states.take(following, axis=1)
        values = options.next_values[following]
    return estimate.values
