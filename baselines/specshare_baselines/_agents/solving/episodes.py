"""Episodes of the real team, in which a deviator acts on an aggregated model's values.

In each slot the deviator steps the team's true memory with both bits, looks both results up in the
model, and takes the best level. So it cannot drift out of step with the team, as a deviator that
follows a fixed automaton does.

Each episode has a role: in role 0 all users obey, and in each other role one user deviates. The
roles share their random numbers. Episodes with the same history share one node.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.solving.aggregation import Model
from specshare_baselines._agents.solving.values import best_choices
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._bounds.episodes import ControlVariate
from specshare_baselines._markov.choices import OBEY
from specshare_env._basics.arrays import Array
from specshare_env._game.slots import draw_distress

RUNS = 32  # Independent sets of episodes, whose spread gives the confidence interval.
_EXPLORING_TAIL = 0.02
_COIN_BITS = 0.06  # The part of the bits that a fair coin decides, in exploration.
# Late slots weigh little, so half of the episodes stop each time the weight falls by this factor.
_HALVING_WEIGHT = 0.25


class _Slot(NamedTuple):
    """One slot of all episodes.

    Attributes:
        nodes: (roles, episodes), the number of each episode's node.
        children: the next nodes, after quiet and then after distress.
        distances: from each of those to its representative.
        expected, guessed: (users, 2, episodes), for obeying and for deviating: the value of the
            slot with the model's values after it, and the model's value of the node itself.
    """

    weight: float
    nodes: Array
    children: Array
    distances: Array
    expected: Array
    guessed: Array


def _look_ahead(model: Model, plays: Array, nodes: Array, after: Array) -> tuple[Array, Array]:
    """The slot's `expected`, and the probability of distress (roles, episodes).

    `after` holds the model's values of the next nodes: (users, obey or best, bits, nodes).
    """
    expected = np.empty((len(model.users), 2, nodes.shape[1]))
    distress = np.empty(nodes.shape)
    for place, user in enumerate(model.users):
        distinct, inverse = np.unique(nodes[[0, 1 + place]], return_inverse=True)
        obeying, deviating = inverse.reshape(2, -1)
        faced = model.payoffs.choices(plays[..., distinct], user)
        obey_after, best_after = after[place][..., distinct]

        obey_values = faced.values(model.discount, *obey_after)[OBEY]
        options = faced.values(model.discount, *best_after)
        choices = best_choices(options)[deviating]

        expected[place] = obey_values[obeying], options[choices, deviating]
        distress[0] = faced.distress[OBEY, obeying]
        distress[1 + place] = faced.distress[choices, deviating]
    return expected, distress


def _play(
    model: Model, episodes: int, tail: float, coin_bits: float, rng: np.random.Generator
) -> Iterator[_Slot]:
    machine = model.machine
    users = len(model.users)
    distinct = machine.start
    values = np.array([(one.obey[:1], one.best[:1]) for one in model.values])
    nodes = np.zeros((1 + users, episodes), dtype=np.intp)
    roles = np.array([(0, 1 + place) for place in range(users)])  # Of obeying and of deviating.
    next_halving = _HALVING_WEIGHT

    for slot in range(horizon(model.discount, tail)):
        weight = model.discount**slot
        children = machine.children(distinct)
        distances, links = model.nearest(children)
        after = np.array(
            [(links.average(one.obey), links.average(one.best)) for one in model.values]
        )
        plays = machine.plays(distinct)
        expected, distress = _look_ahead(model, plays, nodes, after.reshape(users, 2, 2, -1))
        guessed = np.take_along_axis(values, nodes[roles], axis=2)
        yield _Slot(weight, nodes, children, distances, expected, guessed)

        distress += coin_bits * (0.5 - distress)
        following = nodes + len(distinct) * draw_distress(distress, rng)
        if weight < next_halving and following.shape[1] > RUNS:
            next_halving *= _HALVING_WEIGHT
            following = following[:, : following.shape[1] // 2]
        kept, inverse = np.unique(following, return_inverse=True)
        nodes = inverse.reshape(following.shape)
        distinct = children[kept]
        values = after[..., kept]


class _Tally:
    """Estimates of the values of obeying and of deviating, from each run of episodes.

    The model's values are the control variate, which leaves no noise where the model is right.
    """

    def __init__(self, model: Model) -> None:
        starts = [(values.obey[0], values.best[0]) for values in model.values]
        self._shape = len(starts), 2, RUNS
        self._estimate = ControlVariate(np.repeat(starts, RUNS))

    def _by_run(self, values: Array) -> Array:
        return np.moveaxis(values.reshape(*self._shape[:2], -1, RUNS), 2, 0).ravel()

    def add(self, slot: _Slot) -> None:
        self._estimate.add(slot.weight, self._by_run(slot.expected), self._by_run(slot.guessed))

    def values(self) -> Array:
        return self._estimate.values.reshape(self._shape)


def measure(model: Model, episodes: int, tail: float, rng: np.random.Generator) -> Array:
    """Unbiased values (users, obey or deviate, RUNS). `episodes` is `RUNS` times a power of two."""
    tally = _Tally(model)
    for slot in _play(model, episodes, tail, 0.0, rng):
        tally.add(slot)
    return tally.values()


class Explored(NamedTuple):
    """New representatives, and values as from `measure`, which the coin's bits bias a little."""

    nodes: Array
    values: Array


def explore(model: Model, episodes: int, count: int, rng: np.random.Generator) -> Explored:
    """Choose up to `count` representatives among both successors of the nodes that are visited.

    A node is drawn by its discounted weight times its distance from the representatives. The nodes
    with the smallest exponential keys are such a sample, so only those need to be kept.
    """
    candidates = []
    keys = []
    cutoff = np.inf
    tally = _Tally(model)
    for slot in _play(model, episodes, _EXPLORING_TAIL, _COIN_BITS, rng):
        tally.add(slot)
        visits = np.bincount(slot.nodes.ravel()) / slot.nodes.size
        priorities = slot.weight * np.tile(visits, 2) * slot.distances
        with np.errstate(divide="ignore"):
            drawn = rng.exponential(size=len(priorities)) / priorities
        candidates.append(slot.children[drawn < cutoff])
        keys.append(drawn[drawn < cutoff])
        if sum(map(len, keys)) > 2 * count:
            candidates, keys = _smallest(candidates, keys, count)
            cutoff = keys[0].max()
    (chosen,), _ = _smallest(candidates, keys, count)
    width = chosen.shape[1]
    distinct = np.unique(chosen.view(f"V{width}")).view(np.uint8).reshape(-1, width)
    return Explored(distinct, tally.values())


def _smallest(
    candidates: list[Array], keys: list[Array], count: int
) -> tuple[list[Array], list[Array]]:
    all_keys = np.concatenate(keys)
    kept = np.argsort(all_keys)[:count]
    return [np.concatenate(candidates)[kept]], [all_keys[kept]]
