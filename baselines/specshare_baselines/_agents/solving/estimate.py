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
from specshare_env._basics.arrays import Array
from specshare_env._basics.memory import check_memory

_STREAM = 0xA66
_FIRST_SIZE = 100
_GROWTH = 3
_SIZE_WORTH_MEASURING = 2000
_MOST_SIZE = 500_000
_NODES_AN_EPISODE = 25  # How many representatives one episode of exploration can supply.

# The widths at which to stop, by default and with a time limit.
_NARROW = 0.002
_NARROWEST = 2e-4
# The default budget in steps of the team, at a discount of up to 0.95.
_STEPS = 400_000
_USUAL_DISCOUNT = 0.95
_MOST_EXTRA_BUDGET = 3
_GROWING_PART = 0.7  # Of a budget. The rest is for the final measurement.

_TAIL = 1e-4  # The discounted weight that a measurement leaves out.
_QUICK_TAIL = 1e-3
_TRIAL_EPISODES = 4 * RUNS
_MOST_BATCH_BYTES = 2**28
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
    """

    obey: tuple[Interval, ...]
    gains: tuple[Interval, ...]
    total_gain: Interval
    predictions: tuple[float, ...]
    states: int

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
        self._steps = _STEPS * float(np.clip(patience, 1, _MOST_EXTRA_BUDGET))

    def used(self) -> float:
        if self._seconds is None:
            return (self._machine.steps - self._first_step) / self._steps
        return (time.monotonic() - self._began) / self._seconds


def _measured(model: Model, episodes: int, rng: np.random.Generator) -> Estimate:
    tail = _TAIL if episodes > RUNS else _QUICK_TAIL
    obey, deviate = np.moveaxis(measure(model, episodes, tail, rng), 1, 0)
    gains = deviate - obey

    def interval(samples: Array, users: int = 1) -> Interval:
        return centred(samples.mean(), margin_of_error(samples) + users * tail)

    return Estimate(
        obey=tuple(map(interval, obey)),
        gains=tuple(map(interval, gains)),
        total_gain=interval(gains.sum(axis=0), len(gains)),
        predictions=tuple(float(values.best[0] - values.obey[0]) for values in model.values),
        states=model.size,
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

    size = _FIRST_SIZE
    episode_cost = 0.0
    most_useful = most_episodes
    while True:
        report_progress("Estimating NashConv", min(round(100 * budget.used()), 99), 100)
        before = budget.used()
        count = size - model.size
        episodes = _episodes(2 * count / (_NODES_AN_EPISODE * roles), most_episodes)
        nodes = explore(model, episodes, count, rng)
        episode_cost = (budget.used() - before) / episodes
        if len(nodes):
            model.add(nodes)
        cost = budget.used() - before

        # A round costs in proportion to the states that it adds.
        affordable = count * (_GROWING_PART - budget.used()) / cost
        next_size = int(min(_GROWTH * size, model.size + affordable, _MOST_SIZE))
        if next_size < model.size + size / 2:
            break
        if size >= _SIZE_WORTH_MEASURING or not len(nodes):
            trial = _measured(model, min(_TRIAL_EPISODES, most_episodes), rng)
            if trial.nash_conv.width <= narrow + 2 * len(users) * _TAIL:
                most_useful = min(2 * _TRIAL_EPISODES, most_episodes)
                break
        size = next_size

    found = _measured(model, _episodes((1 - budget.used()) / episode_cost, most_useful), rng)
    machine.check_unchanged()
    return found
