"""A deviator that plans with the model, for where the certificate stays wide.

The method is least-squares policy iteration (LSPI; Lagoudakis and Parr, 2003). It takes
the value of the policy's state to be a weighted sum of random ReLU features. In a round:

1. Play, and keep a sample of the states that were met.
2. In each of them, take the best choice by the current fit.
3. Solve for the fit under which those choices' Bellman errors are uncorrelated with
   every feature. That is a linear system. Repeat from 2 a few times.

The strategy looks a few slots ahead on the fit. Where the value has cliffs the fits
disagree, and rollouts then search some simple rules too. The planner uses no bound from
the audit, so each can check the other.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.exact import repeated
from specshare_baselines._bounds.bellman import View
from specshare_baselines._bounds.episodes import Strategy, Values, play, ruled
from specshare_baselines._markov.choices import OBEY
from specshare_baselines._markov.graph import successors
from specshare_baselines._markov.states import joined
from specshare_env._basics.arrays import Array
from specshare_env._game.slots import draw_distress

# The fit.
_FEATURES = 96
_LEAST_SPREAD = 0.02  # Keeps the weight of an almost constant feature in bounds.
_RIDGE = 1e-7
_ROUNDS = 4
_FIRST_ITERATIONS = 6  # In the first round, which starts from nothing.
_ITERATIONS = 4
_AGREED = 2e-4  # Two rounds whose values are this close agree.
_ACCURATE = 25 * _AGREED  # A fit that is off by less predicts its own play.
_LOST = 0.1  # A fit that is off by more is not worth more rounds.

# Exploring.
_SAMPLES = 3000
_LEAST_EPISODES = 32
_MOST_SLOTS = 1000
_FLIP = 0.1  # The mean chance that a bit is drawn by a fair coin.
_FLIP_DECAY = 0.6

# Simple rules.
_RULE_ROUNDS = 3
_MOST_RULES = 128


class Candidate(NamedTuple):
    rough_value: float
    strategy: Strategy


class _Sample(NamedTuple):
    """States (size, count), and how much each counts in the fit."""

    states: Array
    weights: Array


def _random_units(view: View, seen: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The w and b of each unit, for the policy's features `seen` (features, states).

    We call a feature that is always 0 or 1 a switch, and another that varies a dial.
    """
    size, num_states = seen.shape
    weights = np.zeros((_FEATURES, size))
    offsets = np.zeros(_FEATURES)
    if not size:
        return weights, offsets

    spread = seen.std(axis=1)
    is_switch = np.isin(seen, (0, 1)).all(axis=1)
    switches = np.flatnonzero(is_switch)
    dials = np.flatnonzero(~is_switch & (spread > 0))
    if not len(dials):  # Then all features serve as dials.
        switches = np.array([], dtype=np.intp)
        dials = np.arange(size)

    knots = rng.integers(num_states, size=_FEATURES)
    for unit, knot in enumerate(knots):
        num_dials = rng.choice([1, 1, 2, len(dials)])
        chosen = rng.choice(dials, num_dials)
        if view.own_feature is not None and rng.random() < 0.5:
            chosen[0] = view.own_feature
        draws = rng.normal(size=len(chosen))
        weights[unit, chosen] = draws / (spread[chosen] + _LEAST_SPREAD)
        weights[unit] /= 2 * np.abs(weights[unit]).sum()  # So that a switch outweighs them.

        is_switched = unit % 2 == 1
        if is_switched and len(switches):
            on_at_knot = switches[seen[switches, knot] > 0].tolist()
            weights[unit, rng.choice(on_at_knot or switches)] = 1
        offsets[unit] = -weights[unit] @ seen[:, knot]
    return weights, offsets


class _Basis:
    """Random ReLU features max(w x + b, 0) of the policy's features x.

    Each has its knot at a state that was met. Half of them are switched on by one of the
    features that are 0 or 1, such as whose turn it is.
    """

    def __init__(self, view: View, states: Array, rng: np.random.Generator) -> None:
        self._features = view.policy.features
        seen = np.asarray(self._features(states), dtype=float)
        weights, offsets = _random_units(view, seen, rng)

        # Add the features themselves, lifted clear of the kink, and a constant.
        size = len(seen)
        self._weights = np.vstack([weights, np.eye(size), np.zeros(size)]).T.copy()
        self._offsets = np.append(offsets, np.ones(size + 1))
        self.size = len(self._offsets)

    def __call__(self, states: Array) -> Array:
        """As (states, features)."""
        found: Array = self._features(states).T @ self._weights
        found += self._offsets
        return np.maximum(found, 0, out=found)


def _looking_ahead(view: View, values: Values, slots: int) -> Values:
    """The best that can be had in `slots` slots, with `values` after them."""
    if not slots:
        return values
    further = _looking_ahead(view, values, slots - 1)

    def best(states: Array) -> Array:
        return np.asarray(view.options(states, further).choice_values.max(axis=0))

    return best


def _slots_ahead(discount: float) -> int:
    """Each slot doubles the work, and is worth most to an impatient user."""
    if discount <= 0.8:
        return 3
    if discount <= 0.92:
        return 1
    return 0


def _explore(view: View, values: Values | None, flip: float, rng: np.random.Generator) -> _Sample:
    """Step 1: states along greedy play.

    Now and then a bit is drawn at random, since a choice rests on the value of both next
    states. Without `values`, episodes obey for a while and then keep to one level.
    """
    slots = min(horizon(view.discount, 0.03) + 2, _MOST_SLOTS)
    episodes = max(_SAMPLES // slots, _LEAST_EPISODES)
    each = np.arange(episodes)
    states = repeated(view.policy.start(), episodes)
    flips = flip * np.linspace(0, 2, episodes)
    # The powers favour early slots, and high levels.
    obeys_until = rng.integers(slots, size=episodes) ** 2 // slots
    loudness = rng.random(episodes) ** 0.3

    met = []
    for slot in range(slots):
        met.append(states)
        faced = view.choices_at(states)
        after = joined(successors(view.policy, states))
        if values:
            after_quiet, after_distress = values(after).reshape(2, -1)
            choices = faced.values(view.discount, after_quiet, after_distress).argmax(axis=0)
        else:
            num_levels = len(faced.shares) - 1
            levels = (loudness * num_levels).astype(int)
            choices = np.where(slot < obeys_until, OBEY, levels)

        chance = faced.distress[choices, each]
        chance += flips * (0.5 - chance)
        is_distress = draw_distress(chance, rng)
        states = after[:, np.where(is_distress, episodes + each, each)]

    kept = rng.permutation(slots * episodes)[:_SAMPLES]
    slot_met = kept // episodes
    weights = view.discount ** (slot_met / 2)
    return _Sample(joined(met)[:, kept], weights)


def _improved(view: View, basis: _Basis, sample: _Sample, fit: Array, iterations: int) -> Array:
    """Steps 2 and 3. With x a state's features, the weighted sums over the sample obey

    sum x (x - d * expected next x) @ fit = sum x (1 - d) * share.
    """
    d = view.discount
    here = basis(sample.states)
    faced = view.choices_at(sample.states)
    quiet, distress = map(basis, successors(view.policy, sample.states))
    each = np.arange(len(here))
    weighted = here.T * (sample.weights / sample.weights.sum())

    # The expected next x is quiet + chance of distress * swing. Only that chance depends
    # on the choices, so the rest of the system is worked out once.
    ridge = _RIDGE * (1 - d) * np.eye(len(fit))
    fixed = weighted @ (here - d * quiet) + ridge
    swing = distress - quiet

    for _ in range(iterations):
        after_quiet = np.clip(quiet @ fit, 0, view.top)
        after_distress = np.clip(distress @ fit, 0, view.top)
        choices = faced.values(d, after_quiet, after_distress).argmax(axis=0)

        system = fixed - d * (weighted * faced.distress[choices, each]) @ swing
        rewards = (1 - d) * weighted @ faced.shares[choices, each]
        fit = np.linalg.solve(system, rewards)
    return fit


def _fitted_values(view: View, basis: _Basis, fit: Array) -> Values:
    return lambda states: np.asarray(np.clip(basis(states) @ fit, 0, view.top))


def _refreshed(old: _Sample, fresh: _Sample, rng: np.random.Generator) -> _Sample:
    """The fresh states, and some of the old at half their weight."""
    kept = rng.permutation(len(old.weights))[: _SAMPLES // 2]
    states = joined([fresh.states, old.states[:, kept]])
    weights = np.append(fresh.weights, old.weights[kept] / 2)
    return _Sample(states, weights)


def _fits(view: View, rng: np.random.Generator) -> Iterator[Values]:
    """Fits of the best response's value, each from the play of the one before."""
    sample = _explore(view, None, _FLIP, rng)
    basis = _Basis(view, sample.states, rng)
    fit: Array = np.zeros(basis.size)
    for number in range(_ROUNDS):
        iterations = _FIRST_ITERATIONS if number == 0 else _ITERATIONS
        fit = _improved(view, basis, sample, fit, iterations)
        values = _fitted_values(view, basis, fit)
        yield values

        fresh = _explore(view, values, _FLIP * _FLIP_DECAY**number, rng)
        sample = _refreshed(sample, fresh, rng)


def rough_value(view: View, strategy: Strategy, rng: np.random.Generator) -> float:
    """For choosing among plans. These episodes play no part in the final estimate."""
    (value,) = play(view, strategy, runs=1, episodes=128, tail=0.02, rng=rng)
    return float(value)


def _with_neighbours(rule: Array, top_level: int) -> Array:
    """The rule, and then each that obeys or sends at full power in one more situation."""
    rules = [rule]
    for is_changed in np.eye(len(rule), dtype=bool):
        for choice in (OBEY, top_level):
            rules.append(np.where(is_changed, choice, rule))
    return np.array(rules)


def _best_rule(view: View, rng: np.random.Generator) -> Strategy:
    """A local search of rules, which fix a choice for each situation.

    The first rules have one choice where the user is asked to keep silent, and one
    elsewhere. Later rounds try single changes to the best.
    """
    num_levels = view.game.num_levels[view.user]
    choices = range(OBEY, num_levels)
    rules = np.array(
        [
            np.where(view.silent_situations, if_silent, otherwise)
            for if_silent, otherwise in product(choices, repeat=2)
        ]
    )
    for _ in range(_RULE_ROUNDS):
        # The first rule, which is to obey or is the best so far, is always tried.
        rivals = rng.permutation(rules[1:])[:_MOST_RULES]
        rules = np.vstack([rules[:1], rivals])
        strategy = ruled(view, rules)
        values = play(view, strategy, runs=len(rules), episodes=8, tail=0.03, rng=rng)
        best = rules[values.argmax()]
        rules = _with_neighbours(best, top_level=num_levels - 1)
    return ruled(view, best[None])


def strategies(view: View, rng: np.random.Generator) -> Iterator[Candidate]:
    """One candidate for each fit, and a rule unless the fits agree. Stop after any."""
    slots_ahead = _slots_ahead(view.discount)
    last_value = None
    for values in _fits(view, rng):
        strategy = Strategy(_looking_ahead(view, values, slots_ahead))
        value = rough_value(view, strategy, rng)
        yield Candidate(value, strategy)

        (predicted,) = values(repeated(view.policy.start(), 1))
        error = abs(value - predicted)
        if last_value is not None:
            if abs(value - last_value) <= _AGREED and error <= _ACCURATE:
                return
            if error > _LOST:
                break
        last_value = value

    strategy = _best_rule(view, rng)
    yield Candidate(rough_value(view, strategy, rng), strategy)
