"""A deviator that plans with the model, for where the certificate stays wide.

The method is least-squares policy iteration (LSPI). It fits the value of the policy's state with
random ReLU features, on the states that its own play meets, and looks a few slots ahead on that
fit. Where the value has cliffs the fits disagree, and rollouts then search some simple rules too.
It uses no bound from the audit, so each can check the other.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from specshare_baselines._audit.bellman import View, successors
from specshare_baselines._audit.episodes import OBEY, Strategy, Values, play, ruled
from specshare_baselines._audit.states import joined
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.exact import repeated
from specshare_env.internal import Array

_FEATURES, _SAMPLES, _ROUNDS, _ITERATIONS = 96, 3000, 4, 4
_FLIP, _RIDGE = 0.1, 1e-7
_AGREED, _LOST = 2e-4, 0.1  # A fit that is off by the second is not worth more rounds.
_MOST_RULES = 128


class _Basis:
    """Random ReLU features max(w x + b, 0) of the policy's features, with their knots at states
    that were met.

    Half of them are switched on by one of the features that are 0 or 1, such as whose turn it is.
    """

    def __init__(self, view: View, states: Array, rng: np.random.Generator) -> None:
        self._features = view.policy.features
        seen = np.asarray(self._features(states), dtype=float)
        size, spread = len(seen), seen.std(axis=1)
        is_switch = np.isin(seen, (0, 1)).all(axis=1)
        switches, dials = np.flatnonzero(is_switch), np.flatnonzero(~is_switch & (spread > 0))
        if not len(dials):
            switches, dials = switches[:0], np.arange(size)
        weights, offsets = np.zeros((_FEATURES, size)), np.zeros(_FEATURES)
        for unit, knot in enumerate(rng.integers(seen.shape[1], size=_FEATURES) if size else ()):
            chosen = rng.choice(dials, rng.choice([1, 1, 2, len(dials)]))
            if view.own_feature is not None and rng.random() < 0.5:
                chosen[0] = view.own_feature
            weights[unit, chosen] = rng.normal(size=len(chosen)) / (spread[chosen] + 0.02)
            weights[unit] /= 2 * np.abs(weights[unit]).sum()
            if len(switches) and unit % 2:
                switched_on = switches[seen[switches, knot] > 0].tolist()
                weights[unit, rng.choice(switched_on or switches)] = 1
            offsets[unit] = -weights[unit] @ seen[:, knot]
        # The features themselves, lifted clear of the kink, and a constant.
        self._weights = np.vstack([weights, np.eye(size), np.zeros(size)]).T.copy()
        self._offsets = np.append(offsets, np.ones(size + 1))

    def __call__(self, states: Array) -> Array:
        found: Array = self._features(states).T @ self._weights
        found += self._offsets
        return np.maximum(found, 0, out=found)


def _looking_ahead(view: View, values: Values, slots: int) -> Values:
    """The best that can be had in `slots` slots, with `values` after them."""
    if not slots:
        return values
    further = _looking_ahead(view, values, slots - 1)
    return lambda states: np.asarray(view.options(states, further)[0].max(axis=0))


def _explore(
    view: View, values: Values | None, flip: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """States along greedy play, and their weights. Now and then a bit is drawn at random, since a
    choice rests on the value of both next states. Without `values`, episodes obey for a while and
    then keep to one level."""
    slots = min(horizon(view.discount, 0.03) + 2, 1000)
    episodes = max(_SAMPLES // slots, 32)
    states, met = repeated(view.policy.start(), episodes), []
    switches, levels = rng.integers(slots, size=episodes) ** 2 // slots, rng.random(episodes)
    for slot in range(slots):
        met.append(states)
        faced = view.choices_at(states)
        after = joined(successors(view.policy, states))
        if values:
            choices = faced.values(view.discount, *values(after).reshape(2, -1)).argmax(axis=0)
        else:
            kept_to = (levels**0.3 * (len(faced.shares) - 1)).astype(int)
            choices = np.where(slot < switches, OBEY, kept_to)
        chance = faced.distress[choices, np.arange(episodes)]
        chance += flip * np.linspace(0, 2, episodes) * (0.5 - chance)
        states = after[:, np.arange(episodes) + episodes * (rng.random(episodes) < chance)]
    kept = rng.permutation(slots * episodes)[:_SAMPLES]
    return joined(met)[:, kept], view.discount ** (kept // episodes / 2)


def _fits(view: View, rng: np.random.Generator) -> Iterator[Values]:
    """Fits of the best response's value, each from the play of the one before."""
    states, weights = _explore(view, None, _FLIP, rng)
    basis, d = _Basis(view, states, rng), view.discount
    fit = np.zeros(basis(states[:, :1]).shape[1])
    for number in range(_ROUNDS):
        here, faced = basis(states), view.choices_at(states)
        quiet, loud = map(basis, successors(view.policy, states))
        weighted, each = here.T * (weights / weights.sum()), np.arange(len(here))
        fixed = weighted @ (here - d * quiet) + _RIDGE * (1 - d) * np.eye(len(fit))
        swing = loud - quiet
        for _ in range(_ITERATIONS + 2 * (not number)):
            after = (np.clip(side @ fit, 0, view.top) for side in (quiet, loud))
            choices = faced.values(d, *after).argmax(axis=0)
            system = fixed - d * (weighted * faced.distress[choices, each]) @ swing
            fit = np.linalg.solve(system, (1 - d) * weighted @ faced.shares[choices, each])

        def values(states: Array, fit: Array = fit) -> Array:
            return np.asarray(np.clip(basis(states) @ fit, 0, view.top))

        yield values
        fresh, worth = _explore(view, values, _FLIP * 0.6**number, rng)
        old = rng.permutation(len(weights))[: _SAMPLES // 2]
        states, weights = joined([fresh, states[:, old]]), np.append(worth, weights[old] / 2)


def rough_value(view: View, strategy: Strategy, rng: np.random.Generator) -> float:
    """For choosing among plans. These episodes play no part in the final estimate."""
    return float(play(view, strategy, 1, 128, 0.02, rng)[0])


def _best_rule(view: View, rng: np.random.Generator) -> Strategy:
    """One level where the user is asked to keep silent and one elsewhere; then single changes."""
    choices, is_silent = range(OBEY, view.game.num_levels[view.user]), view.silent_situations
    rules = np.array([np.where(is_silent, *pair) for pair in product(choices, repeat=2)])
    for _ in range(3):
        rules = np.vstack([rules[:1], rng.permutation(rules[1:])[:_MOST_RULES]])
        best = rules[play(view, ruled(view, rules), len(rules), 8, 0.03, rng).argmax()]
        changes = product(np.eye(len(best)), (OBEY, choices[-1]))
        rules = np.array([best, *(np.where(at, choice, best) for at, choice in changes)])
    return ruled(view, best[None])


def strategies(view: View, rng: np.random.Generator) -> Iterator[tuple[float, Strategy]]:
    """Candidates with their rough values. It may be dropped after any."""
    ahead, last = 3 if view.discount <= 0.8 else int(view.discount <= 0.92), np.inf
    for values in _fits(view, rng):
        strategy = Strategy(_looking_ahead(view, values, ahead))
        value = rough_value(view, strategy, rng)
        yield value, strategy
        start = values(repeated(view.policy.start(), 1))[0]
        if abs(value - last) <= _AGREED and abs(value - start) <= 25 * _AGREED:
            return
        if last < np.inf and abs(value - start) > _LOST:
            break
        last = value
    strategy = _best_rule(view, rng)
    yield rough_value(view, strategy, rng), strategy
