"""Growing an aggregated model until its prediction agrees with what its best response gains."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from specshare_baselines._agents.solving.aggregation import Model
from specshare_baselines._agents.solving.episodes import RUNS, explore, measure
from specshare_baselines._agents.solving.machine import Machine
from specshare_baselines._basics.estimates import (
    Interval,
    centred,
    horizon,
    margin_of_error,
    slot_weights,
)
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env._basics.arrays import Array
from specshare_env._basics.memory import check_memory

_STREAM = 0xA66
_FIRST_SIZE = 100
_GROWTH = 3
_LEAST_GROWTH = 1.4
_LEAST_FINAL_SIZE = 2000
_MOST_SIZE = 500_000
_NODES_AN_EPISODE = 25  # How many representatives one episode of exploration can supply.

# Once the estimate in exploration is this narrow, the model grows for the last time.
_NARROW = 0.007
_NARROWEST = 5e-4  # With a time limit.
_NOISE_PART = 0.3  # Of that width, for the noise of the final measurement.
_LEAST_EPISODES = 4 * RUNS

# The default budget in steps of the team. It rises for patient users, and falls for large states.
_STEPS = 300_000
_USUAL_DISCOUNT = 0.95
_USUAL_NODE_BYTES = 1024
_MOST_SCALING = 3
_GROWING_PART = 0.7  # Of a budget. The rest is for the final measurement.

_TAIL = 1e-4  # The discounted weight that a measurement leaves out.
_QUICK_TAIL = 1e-3
_MOST_BATCH_BYTES = 2**28
_CANDIDATE_COPIES = 5  # Of each new representative, while it is chosen and embedded.
_NODE_COPIES = 12  # Each episode's node, its two children, their embedding, and temporaries.


@dataclass(frozen=True)
class Estimate:
    """What some users gain by deviating, each alone. Intervals are 95%.

    Attributes:
        obey: each one's share when all real agents obey.
        gains: what each gains against the real agents, by the model's best response.
        total_gain: the sum of those gains.
        predictions: what each gains in the model.
        states: the number of the model's states.
        automaton: a small approximation of the team.
    """

    obey: tuple[Interval, ...]
    gains: tuple[Interval, ...]
    total_gain: Interval
    predictions: tuple[float, ...]
    states: int
    automaton: FinitePolicy

    @property
    def nash_conv(self) -> Interval:
        return up_to_prediction(self.total_gain, sum(self.predictions))


def up_to_prediction(measured: Interval, predicted: float) -> Interval:
    """From a measured gain to a model's prediction. A prediction can be the smaller of the two."""
    return Interval(max(min(measured.low, predicted), 0.0), max(measured.high, predicted, 0.0))


class _Budget:
    """A time limit, or else a number of steps, so that the default result repeats."""

    def __init__(self, machine: Machine, discount: float, seconds: float | None) -> None:
        self._machine = machine
        self._seconds = seconds
        self._began = time.monotonic()
        self._first_step = machine.steps
        patience = horizon(discount) / horizon(_USUAL_DISCOUNT)
        bulk = machine.start.nbytes / _USUAL_NODE_BYTES
        self._steps = _STEPS * float(np.clip(patience, 1, _MOST_SCALING))
        self._steps /= float(np.clip(bulk, 1, _MOST_SCALING))

    def used(self) -> float:
        if self._seconds is None:
            return (self._machine.steps - self._first_step) / self._steps
        return (time.monotonic() - self._began) / self._seconds


def _summary(model: Model, values: Array, tail: float) -> Estimate:
    """`tail` is the discounted weight that the episodes left out."""
    obey, deviate = np.moveaxis(values, 1, 0)
    gains = deviate - obey

    def interval(samples: Array, users: int = 1) -> Interval:
        return centred(samples.mean(), margin_of_error(samples) + users * tail)

    return Estimate(
        obey=tuple(map(interval, obey)),
        gains=tuple(map(interval, gains)),
        total_gain=interval(gains.sum(axis=0), len(gains)),
        predictions=tuple(float(values.best[0] - values.obey[0]) for values in model.values),
        states=model.size,
        automaton=model.automaton,
    )


def _episodes(wanted: float, most: int) -> int:
    """The largest `RUNS` times a power of two within both numbers."""
    return int(RUNS * 2 ** int(np.log2(max(min(wanted, most) / RUNS, 1))))


def _most_episodes(machine: Machine, roles: int) -> int:
    episode_bytes = _NODE_COPIES * roles * machine.start.nbytes
    advice = "Give the agents a smaller state."
    check_memory(RUNS * episode_bytes, "Estimating this team's NashConv", advice)
    return _episodes(_MOST_BATCH_BYTES / episode_bytes, _MOST_SIZE)


def estimate(
    machine: Machine, discount: float, users: Sequence[int], seconds: float | None, seed: int
) -> Estimate:
    """The result always comes from fresh episodes, on which nothing was chosen."""
    slot_weights(discount)  # Raises an error if the episodes would be too long to play.
    roles = 1 + len(users)
    most_episodes = _most_episodes(machine, roles)
    budget = _Budget(machine, discount, seconds)
    narrow = _NARROW if seconds is None else _NARROWEST
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
    model = Model(machine, discount, users, rng)

    most_added = max(_MOST_BATCH_BYTES // (_CANDIDATE_COPIES * machine.start.nbytes), _FIRST_SIZE)
    size = _FIRST_SIZE
    while True:
        report_progress("Estimating NashConv", min(round(100 * budget.used()), 99), 100)
        before = budget.used()
        count = min(size - model.size, most_added)
        episodes = _episodes(2 * count / (_NODES_AN_EPISODE * roles), most_episodes)
        nodes, values = explore(model, episodes, count, rng)
        rough = _summary(model, values, tail=0)
        episode_cost = (budget.used() - before) / episodes
        if len(nodes):
            model.add(nodes)
        if rough.nash_conv.width <= narrow and (size >= _LEAST_FINAL_SIZE or not len(nodes)):
            needed = episodes * (rough.total_gain.width / (_NOISE_PART * narrow)) ** 2
            most_episodes = _episodes(max(needed, _LEAST_EPISODES), most_episodes)
            break

        # A round costs in proportion to the states that it adds.
        affordable = count * (_GROWING_PART - budget.used()) / (budget.used() - before)
        next_size = int(min(_GROWTH * size, size + affordable, _MOST_SIZE))
        if next_size < _LEAST_GROWTH * size:
            break
        size = min(next_size, size + most_added)

    episodes = _episodes((1 - budget.used()) / episode_cost, most_episodes)
    tail = _TAIL if episodes > RUNS else _QUICK_TAIL
    found = _summary(model, measure(model, episodes, tail, rng), tail)
    machine.check_unchanged()
    return found
