"""Where the theorem breaks: certified and learned gains along one parameter, or over two."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from specshare_baselines import Interval
from specshare_baselines.internal import check_incentives, report_progress
from specshare_env import Scenario, SpecShareError, SpecShareWarning, load_scenario
from specshare_env.internal import ScenarioLike, check_choice, check_user, check_whole
from specshare_training._basics.storage import PathLike
from specshare_training._jobs.budget import is_over
from specshare_training._jobs.entries import Certificate, has_index_policy
from specshare_training._jobs.job import Job, Task
from specshare_training._jobs.runner import records_of
from specshare_training._learners.registry import LEARNERS
from specshare_training._studies.entrants import deviator_job
from specshare_training._studies.parameters import PARAMETERS


@dataclass(frozen=True)
class CertifiedPoint:
    """`gain` is None where no index policy exists."""

    value: Any
    holds: bool
    gain: Interval | None


@dataclass(frozen=True)
class LearnedPoint:
    value: Any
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
class FrontierMap:
    """A frontier over two parameters. A `value` in its points is then a pair.

    Attributes:
        holds: Theorem 1's verdict on an even grid over the same ranges, with a row for each value
            of the first parameter. It is finer than that of the `certified` points.
    """

    scenario: str
    parameters: tuple[str, ...]
    user: int
    algo: str
    holds: tuple[tuple[bool, ...], ...]
    certified: tuple[CertifiedPoint, ...]
    learned: tuple[LearnedPoint, ...]
    power_unit: str | None = None


def _bisect(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The value on the side where the theorem holds."""
    good, bad = (low, high) if holds(low) else (high, low)
    for _ in range(40):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def _rounded(values: Any) -> list[float]:
    return sorted({float(f"{value:.12g}") for value in values})


def _warn_if_over(records: Sequence[dict[str, Any]], algo: str, steps: int | None) -> None:
    most = max((record.get("slots") or 0 for record in records), default=0)
    if steps and is_over(most, steps) and algo.partition("@")[0] not in LEARNERS:
        doubt = f"{algo} played up to {most:,} slots, with steps={steps:,}. Stop at task.budget."
        warnings.warn(doubt, SpecShareWarning, stacklevel=3)


def frontier(
    scenario: ScenarioLike,
    parameter: str | Sequence[str] = "discount",
    values: Sequence[Any] | None = None,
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
) -> Any:
    """Vary one parameter or two, with the index policy designed anew at each point.

    Args:
        scenario: the scenario to start from.
        parameter: "discount", "cross-gain", "error-variance", "false-alarm", "top-power", "margin"
            or "target"; or a pair of those, for a map.
        values: where the learner trains; for a map, a list for each parameter. By default nine even
            steps, or five by five.
        user: the deviator; by default the last user.
        algo: a learner or a `module:factory`. It may end as in "ppo@history".
        seeds: how many learners at each point, from `seed` on. With 0 there is only the audit.
        steps: each training's budget of slots.
        line_points: the even steps at which the audit runs too. A map has the theorem's verdict at
            that many a side, and the audit at a fifth as many.
        workers: local processes.
        out: a folder that keeps each finished point, so that the same call does only what is
            missing, or everything with `overwrite`.
        progress: called with the trainings done and their total.

    Returns:
        A `Frontier`, or for two parameters a `FrontierMap`. `plot_frontier` draws either.
    """
    base = load_scenario(scenario)
    written = [parameter] if isinstance(parameter, str) else parameter
    names = [name.replace("_", "-") for name in written]
    for name in names:
        check_choice("parameter", name, PARAMETERS)
    if len(names) not in (1, 2) or len(set(names)) < len(names):
        raise SpecShareError("A frontier varies one parameter, or two different ones.")
    who = check_user(base.num_users - 1 if user is None else user, base.num_users)
    numbers = range(check_whole("seed", seed, 0), seed + check_whole("seeds", seeds, 0))
    is_map, count = len(names) == 2, check_whole("line_points", line_points, 2)
    given: Any = [values] if not is_map else [None, None] if values is None else values
    if len(given) != len(names) or not all(one is None or np.ndim(one) == 1 for one in given):
        raise SpecShareError("Give one list of values for each parameter.")
    axes = []
    for name, own in zip(names, given, strict=True):
        low, high = PARAMETERS[name].span(base, who)
        axes.append(_rounded(np.linspace(low, high, 5 if is_map else 9) if own is None else own))
    if min(map(len, axes)) < 2:
        raise SpecShareError("A frontier needs at least two different values.")

    def at(*point: float) -> Scenario:
        found = base
        for name, value in zip(names, point, strict=True):
            found = found.replace(**PARAMETERS[name].change(found, who, value))
        return found

    @cache
    def holds(*point: float) -> bool:
        return check_incentives(at(*point)).holds

    def even(count: int) -> list[list[float]]:
        return [_rounded(np.linspace(axis[0], axis[-1], count)) for axis in axes]

    trained = [p for p in product(*axes) if has_index_policy(at(*p))]
    points = list(product(trained, numbers))
    jobs = [deviator_job(algo, Task(at(*point), who, each), steps) for point, each in points]
    if is_map:
        grid = list(product(*even(count // 5 + 2)))
    else:
        line = _rounded([*axes[0], *even(count)[0]])
        boundaries = [_bisect(holds, a, b) for a, b in pairwise(line) if holds(a) != holds(b)]
        grid = [(value,) for value in sorted({*line, *boundaries})]
    folder = None if out is None else Path(out)
    run = partial(records_of, out=folder, workers=workers, redo=overwrite)
    audits = [Job("audit", Certificate(), Task(at(*point), who, 0)) for point in grid]
    audited = run(audits, progress=partial(report_progress, "Auditing points"))
    gains = [record["result"] for record in audited]
    certified = tuple(
        CertifiedPoint(point if is_map else point[0], holds(*point), gain and Interval(*gain))
        for point, gain in zip(grid, gains, strict=True)
    )
    records = run(jobs, progress=progress)
    _warn_if_over(records, algo, steps)
    learned = []
    for (point, each), record in zip(points, records, strict=True):
        if probe := record["result"]:
            found = probe["gain"], Interval(*probe["gain_interval"]), probe["fraction_recovered"]
            learned.append(LearnedPoint(point if is_map else point[0], each, *found))
    common = certified, tuple(learned), base.power_unit
    if not is_map:
        return Frontier(base.name, names[0], who, algo, tuple(boundaries), *common)
    first, second = even(count)
    region = tuple(tuple(holds(x, y) for y in second) for x in first)
    return FrontierMap(base.name, tuple(names), who, algo, region, *common)
