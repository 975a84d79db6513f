"""Compare certified and learned gains from deviating, as one or two parameters vary.

The index policy is redesigned at each point. The audit bounds one user's gain on a fine grid, and
learners are trained on a coarse grid. With one parameter, bisection finds each value at which
Theorem 1 starts or stops holding.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from specshare_baselines import Interval
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._theory.theorem import check_incentives
from specshare_env import Scenario, SpecShareError, SpecShareWarning, load_scenario
from specshare_env._arguments.resolving import resolve_matchup
from specshare_env._basics.errors import check_choice, check_user, check_whole
from specshare_env._loading.sources import ScenarioLike, load_source
from specshare_env._tasks.specs import GameSpec, Matchup
from specshare_training._basics.storage import PathLike
from specshare_training._benchmark.entrants import deviator_job
from specshare_training._benchmark.jobs.budget import is_over
from specshare_training._benchmark.jobs.entries import Certificate, has_index_policy
from specshare_training._benchmark.jobs.job import Job, Task
from specshare_training._benchmark.jobs.runner import records_of
from specshare_training._benchmark.jobs.store import one_run
from specshare_training._frontier.parameters import PARAMETERS
from specshare_training._frontier.results import CertifiedPoint, Frontier, FrontierMap, LearnedPoint
from specshare_training._learners.registry import LEARNERS
from specshare_training._learners.settings import make_settings

_BISECTIONS = 40
_TRAINED_ON_A_LINE = 9
_TRAINED_ON_A_SIDE = 5  # Of a map.

_Point = tuple[float, ...]  # A value for each parameter.


def _bisect(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Find the boundary between `low` and `high`, and return the side where the theorem holds."""
    good, bad = (low, high) if holds(low) else (high, low)
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good


def _rounded(values: Iterable[float]) -> list[float]:
    return sorted({float(f"{value:.12g}") for value in values})


def _parameter_names(parameter: str | Sequence[str]) -> list[str]:
    written = [parameter] if isinstance(parameter, str) else parameter
    names = [name.replace("_", "-") for name in written]
    for name in names:
        check_choice("parameter", name, PARAMETERS)
    if len(names) not in (1, 2) or len(set(names)) < len(names):
        raise SpecShareError("A frontier varies one parameter, or two different ones.")
    return names


def _training_axes(
    base: Scenario, names: list[str], user: int, values: Sequence[Any] | None
) -> list[list[float]]:
    """For each parameter, the values at which the learner trains."""
    given: Sequence[Any]
    if len(names) == 1:
        given = [values]
        count = _TRAINED_ON_A_LINE
    else:
        given = [None, None] if values is None else values
        count = _TRAINED_ON_A_SIDE
    if len(given) != len(names) or not all(one is None or np.ndim(one) == 1 for one in given):
        raise SpecShareError("Give one list of values for each parameter.")

    axes = []
    for name, own in zip(names, given, strict=True):
        low, high = PARAMETERS[name].span(base, user)
        axes.append(_rounded(np.linspace(low, high, count) if own is None else own))
    if min(map(len, axes)) < 2:
        raise SpecShareError("A frontier needs at least two different values.")
    return axes


def _even_steps(axis: list[float], count: int) -> list[float]:
    return _rounded(np.linspace(axis[0], axis[-1], count))


def _scenario_at(base: Scenario, names: list[str], user: int, *point: float) -> Scenario:
    scenario = base
    for name, value in zip(names, point, strict=True):
        changes = PARAMETERS[name].change(scenario, user, value)
        scenario = scenario.replace(**changes)
    return scenario


def _value_of(point: _Point) -> float | _Point:
    """A number on a line, and a pair on a map."""
    return point[0] if len(point) == 1 else point


def _certified_points(
    grid: list[_Point], records: list[dict[str, Any]], holds: Callable[..., bool]
) -> tuple[CertifiedPoint, ...]:
    points = []
    for point, record in zip(grid, records, strict=True):
        gain = Interval(*record["result"]) if record["result"] else None
        points.append(CertifiedPoint(_value_of(point), holds(*point), gain))
    return tuple(points)


def _learned_points(
    trainings: list[tuple[_Point, int]], records: list[dict[str, Any]]
) -> tuple[LearnedPoint, ...]:
    points = []
    for (point, seed), record in zip(trainings, records, strict=True):
        probe = record["result"]
        if not probe:  # A factory may skip a task.
            continue
        learned = LearnedPoint(
            value=_value_of(point),
            seed=seed,
            gain=probe["gain"],
            gain_interval=Interval(*probe["gain_interval"]),
            fraction_recovered=probe["fraction_recovered"],
            constant_gain=probe["constant_gain"],
            beats_constant=probe["beats_constant"],
        )
        points.append(learned)
    return tuple(points)


def _warn_if_over(records: Sequence[dict[str, Any]], algo: str, steps: int | None) -> None:
    most = max((record.get("slots") or 0 for record in records), default=0)
    if steps and is_over(most, steps) and algo.partition("@")[0] not in LEARNERS:
        warning = f"{algo} played up to {most:,} slots, with steps={steps:,}. Stop at task.budget."
        warnings.warn(warning, SpecShareWarning, stacklevel=3)


def _deviator(source: Scenario | GameSpec, base: Scenario, user: int | None) -> int:
    if not isinstance(source, Matchup):
        return check_user(base.num_users - 1 if user is None else user, base.num_users)
    if source.opponents != "index":
        raise SpecShareError(
            f"A frontier needs opponents that follow the index policy, and those in {base.name} "
            "follow another policy. Use a Turns or an Overshoot task."
        )
    return resolve_matchup(source, user).user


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
    """Compare the certified and learned gains from deviating, as one or two parameters vary.

    The index policy is redesigned at each point.

    Args:
        scenario: the scenario to start from.
        parameter: "discount", "cross-gain", "error-variance", "false-alarm", "top-power", "margin"
            or "target". Pass two of these for a map.
        values: the parameter values at which the learner trains, or one list per parameter for a
            map. The default is nine evenly spaced values, or a grid of five by five.
        user: the deviating user. The default is the last user.
        algo: a learner or a `module:factory`. You can add an observation, as in "ppo@history".
        seeds: the number of training runs per point. With 0, only the audit runs.
        seed: the first seed.
        steps: the training budget of each run, in time slots.
        line_points: the number of evenly spaced values to audit. A map checks the theorem at this
            many values per axis, and audits about a fifth as many.
        workers: the number of local processes.
        out: a folder in which finished points are saved, so that repeating the call runs only the
            missing ones.
        overwrite: rerun all points, even if they are saved in `out`.
        progress: a function that is called with the number of finished runs and the total.

    Returns:
        A `Frontier`, or a `FrontierMap` for two parameters. `plot_frontier` plots either.
    """
    source = load_source(scenario)
    base = load_scenario(source)
    names = _parameter_names(parameter)
    is_map = len(names) == 2
    user = _deviator(source, base, user)
    shown = source.view if isinstance(source, GameSpec) else None
    if shown and algo in LEARNERS and LEARNERS[algo].observations[0] == "schedule":
        algo = f"{algo}@{make_settings(source, algo).observation}"  # So that the results say so.
    first_seed = check_whole("seed", seed, 0)
    all_seeds = range(first_seed, seed + check_whole("seeds", seeds, 0))
    count = check_whole("line_points", line_points, 2)
    axes = _training_axes(base, names, user, values)
    scenario_at = partial(_scenario_at, base, names, user)

    @cache
    def holds(*point: float) -> bool:
        return check_incentives(scenario_at(*point)).holds

    # The learners' jobs are made first, so that a bad `algo` is refused before any audit.
    playable = [point for point in product(*axes) if has_index_policy(scenario_at(*point))]
    trainings = list(product(playable, all_seeds))
    jobs = [
        deviator_job(algo, Task(scenario_at(*point), user, own_seed), steps, shown)
        for point, own_seed in trainings
    ]

    # Where the audit runs.
    if is_map:
        sides = [_even_steps(axis, count // 5 + 2) for axis in axes]
        grid = list(product(*sides))
    else:
        [axis] = axes
        line = _rounded([*axis, *_even_steps(axis, count)])
        boundaries = tuple(
            _bisect(holds, low, high) for low, high in pairwise(line) if holds(low) != holds(high)
        )
        grid = [(value,) for value in sorted({*line, *boundaries})]

    audits = [Job("audit", Certificate(), Task(scenario_at(*point), user, 0)) for point in grid]
    with one_run(out, overwrite) as store:
        run = partial(records_of, store=store, workers=workers)
        audited = run(audits, progress=partial(report_progress, "Auditing points"))
        records = run(jobs, progress=progress)

    certified = _certified_points(grid, audited, holds)
    _warn_if_over(records, algo, steps)
    learned = _learned_points(trainings, records)

    unit = base.power_unit
    if not is_map:
        return Frontier(base.name, names[0], user, algo, boundaries, certified, learned, unit)
    xs, ys = (_even_steps(axis, count) for axis in axes)
    region = tuple(tuple(holds(x, y) for y in ys) for x in xs)
    return FrontierMap(base.name, tuple(names), user, algo, region, certified, learned, unit)
