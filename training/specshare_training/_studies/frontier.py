"""Where the theorem breaks: certified and learned gains along one scenario parameter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines import Interval, make_policy
from specshare_baselines.internal import check_incentives, report, solve
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env.internal import (
    ScenarioLike,
    check_choice,
    check_user,
    check_whole,
    from_decibels,
    in_unit,
)
from specshare_training._basics.storage import PathLike
from specshare_training._jobs.entries import Training
from specshare_training._jobs.job import Job, Outcome, Task
from specshare_training._jobs.runner import run_jobs
from specshare_training._learners.registry import learner_names, require_learner
from specshare_training._learners.settings import make_settings


def _cross_gain(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    return {"gains": np.where(np.eye(scenario.num_users), scenario.gains, value)}


def _top_power(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    """The user's top level moves: its solo level and all under it stay, if the value is above."""
    game, value = scenario.game, from_decibels(value) if scenario.power_unit else value
    levels = [row.tolist() for row in game.power_levels]
    kept = levels[user][: game.solo_levels[user] + 1]
    levels[user] = [power for power in kept if power < value] + [value]
    return {"power_levels": levels}


def _target(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    """The user's share; the others split the rest equally."""
    shares = np.full(scenario.num_users, (1 - value) / max(scenario.num_users - 1, 1))
    shares[user] = value
    return {"target": shares}


class Parameter(NamedTuple):
    label: str
    change: Callable[[Scenario, int, float], dict[str, Any]]
    span: Callable[[Scenario, int], Sequence[float]]


def _key(name: str) -> Callable[[Scenario, int, float], dict[str, Any]]:
    return lambda scenario, user, value: {name: value}


PARAMETERS = {
    "discount": Parameter("discount", _key("discount"), lambda s, user: (0.5, 0.9)),
    "cross-gain": Parameter(
        "cross gain (linear)",
        _cross_gain,
        lambda s, user: np.diagonal(s.gains).mean() * np.array([0.1, 2.1]),
    ),
    "error-variance": Parameter(
        "error variance (limit's unit squared)",
        _key("error_variance"),
        lambda s, user: np.min(s.it_limit) ** 2 * np.array([0.001, 0.101]),
    ),
    "false-alarm": Parameter(
        "false-alarm limit (probability)", _key("max_false_alarm"), lambda s, user: (0.01, 0.49)
    ),
    "top-power": Parameter(
        "the user's top power ({})",
        _top_power,
        lambda s, user: in_unit(
            check_incentives(s).best_power[user] * np.array([0.9, 1.3]), s.power_unit
        ),
    ),
    "margin": Parameter("margin on the fines", _key("margin"), lambda s, user: (0, 2)),
    "target": Parameter("the user's target share", _target, lambda s, user: (0.05, 0.55)),
}


@dataclass(frozen=True)
class CertifiedPoint:
    """`gain` is None where no index policy exists."""

    value: float
    holds: bool
    gain: Interval | None


@dataclass(frozen=True)
class LearnedPoint:
    value: float
    seed: int
    gain: float
    gain_interval: Interval
    fraction_recovered: float | None


@dataclass(frozen=True)
class Frontier:
    """`boundaries` are the values at which Theorem 1's verdict changes.

    Where the parameter is a power, its values are in `power_unit`.
    """

    scenario: str
    parameter: str
    user: int
    algo: str
    boundaries: tuple[float, ...]
    certified: tuple[CertifiedPoint, ...]
    learned: tuple[LearnedPoint, ...]
    power_unit: str | None = None


@dataclass(frozen=True)
class _Certificate:
    """The audit of one point as a job, so that it is kept like a learner's."""

    def describe(self) -> dict[str, Any]:
        return {}

    def run(self, task: Task, trained: dict[str, bytes]) -> Outcome:
        scenario = task.scenario
        if task.user is None or not check_incentives(scenario.believed).conditions["detectable"]:
            return Outcome(None)
        return Outcome(solve(scenario, make_policy("index", scenario), task.user).audit.gain)


def _bisect(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The value on the side where the theorem holds."""
    good, bad = (low, high) if holds(low) else (high, low)
    for _ in range(40):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def frontier(
    scenario: ScenarioLike,
    parameter: str = "discount",
    values: Sequence[float] | None = None,
    *,
    user: int | None = None,
    algo: str = "ppo",
    seeds: int = 3,
    seed: int = 0,
    steps: int | None = None,
    line_points: int = 81,
    workers: int | None = 1,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Frontier:
    """Vary one parameter, with the index policy designed anew at each value.

    `parameter` is "discount", "cross-gain", "error-variance", "false-alarm", "top-power", "margin"
    or "target". A learner trains at each of `values` with each of `seeds` seeds (0 for none), and
    the audit runs there and at `line_points` even steps between. `user` defaults to the last one.
    Each finished point is kept in the folder `out`, and the same call then does only what is
    missing, or everything with `overwrite`.
    """
    base = load_scenario(scenario)
    parameter = parameter.replace("_", "-")
    check_choice("parameter", parameter, PARAMETERS)
    check_choice("algo", algo, learner_names(self_play=False))
    who = check_user(base.num_users - 1 if user is None else user, base.num_users)
    numbers = range(check_whole("seed", seed, 0), seed + check_whole("seeds", seeds, 0))
    if numbers:
        require_learner(algo)
    chosen = PARAMETERS[parameter]
    if values is None:
        first, last = chosen.span(base, who)
        values = list(np.linspace(first, last, 9))
    values = sorted({float(f"{value:.12g}") for value in values})
    if len(values) < 2:
        raise SpecShareError("A frontier needs at least two different values.")

    def at(value: float) -> Scenario:
        return base.replace(**chosen.change(base, who, value))

    @cache
    def holds(value: float) -> bool:
        return check_incentives(at(value)).holds

    def results(jobs: list[Job], progress: Callable[[int, int], None] | None) -> list[Any]:
        folder = None if out is None else Path(out)
        batch = run_jobs(jobs, folder, workers, progress=progress, redo=overwrite)
        if batch.failures:
            kept = "" if out is None else f" The finished points are kept in {out}."
            raise SpecShareError(f"A point failed: {batch.failures[0]['error']}{kept}")
        by_name = dict(zip(dict.fromkeys(job.name for job in jobs), batch.records, strict=True))
        return [by_name[job.name]["result"] for job in jobs]

    scenarios = {value: at(value) for value in values}
    line = np.linspace(values[0], values[-1], check_whole("line_points", line_points, 2))
    grid = sorted({*values, *(float(f"{value:.12g}") for value in line)})
    boundaries = [_bisect(holds, a, b) for a, b in pairwise(grid) if holds(a) != holds(b)]
    grid = sorted({*grid, *boundaries})
    audits = [Job("audit", _Certificate(), Task(at(value), who, 0)) for value in grid]
    certified = {
        value: CertifiedPoint(value, holds(value), gain and Interval(*gain))
        for value, gain in zip(
            grid, results(audits, partial(report, "Auditing points")), strict=True
        )
    }

    points = [(value, s) for value in values if certified[value].gain is not None for s in numbers]
    jobs = [
        Job(
            algo,
            Training(make_settings(scenarios[v], algo, steps=steps)),
            Task(scenarios[v], who, s),
        )
        for v, s in points
    ]
    learned = [
        LearnedPoint(*point, r["gain"], Interval(*r["gain_interval"]), r["fraction_recovered"])
        for point, r in zip(points, results(jobs, progress), strict=True)
    ]
    lines = tuple(boundaries), tuple(certified.values()), tuple(learned)
    return Frontier(base.name, parameter, who, algo, *lines, base.power_unit)
