"""Aggregates over seeds: the mean and the interquartile mean, each with a 95% t interval.

Tasks share their seeds, and a seed that is good on one is often good on the next. So the unit of
evidence is the seed, with all of its runs together (a cluster-robust variance).
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from specshare_env._basics.arrays import Array
from specshare_training._benchmark.rules import RULES
from specshare_training._evaluation.deviation import PROFITABLE

OVERALL = "all"  # In a task's place, for the row over all tasks.
RANKED = ("bits", "sharing")
STABLE = 0.01  # The most NashConv at which an efficiency counts on the sharing track.
_ROUNDING = 1e-6  # A share that is short by less has its `min_share`.
# The graded score's costs: for each unit of share under a `min_share`, and of the discounted
# rate of slots over the limit.
SHORTFALL_COST = 2.0
VIOLATION_COST = 0.5
LOWEST_GRADE = -1.0

_SELF_PLAY = {
    "efficiency": "Efficiency (sum of shares)",
    "worst_share": "Worst user's share",
    "nash_conv": "NashConv (shares)",
    "limit_violation_rate": "Discounted rate of slots over the limit",
}
_LONG_RUN = {
    "long_run_efficiency": "Efficiency in the long run",
    "long_run_violation_rate": "Rate of slots over the limit in the long run",
}
METRICS = {
    "bits": {"score": "Score by task: 0 is the best constant level, 1 the best response"},
    "sharing": {"graded_score": "Graded score by task"} | _SELF_PLAY | _LONG_RUN,
    "deviator": {
        "fraction_recovered": "Fraction of the certified gain recovered",
        "fraction_of_estimate": "Fraction of a planner's estimated gain, which is not certified",
        "loss": "Loss against obeying, where there is no gain (shares)",
        "gain": "Gain, where the certified one is not pinned down (shares)",
    },
    "self-play": _SELF_PLAY | _LONG_RUN,
}


class Centre(NamedTuple):
    value: float
    interval: list[float] | None


class _Sample(NamedTuple):
    """One metric of one run."""

    value: float
    seed: int
    is_lower_bound: bool


def is_lower_bound(result: dict[str, Any]) -> bool:
    return bool(result["nash_conv_kind"] != "exact")


def interquartile_mean(samples: Array) -> Array:
    """The mean along the last axis, without the lowest and the highest quarter (rounded down)."""
    count = samples.shape[-1]
    cut = count // 4
    middle = np.sort(samples)[..., cut : count - cut]
    return np.asarray(middle.mean(axis=-1))


def _variance(strata: Sequence[Array], seeds: Sequence[Sequence[int]]) -> float:
    """Of the sum of all runs, from how each seed's runs stray from their tasks' means."""
    _, seed_places = np.unique(np.concatenate(seeds), return_inverse=True)
    strays = []
    for runs in strata:
        bessel = np.sqrt(len(runs) / (len(runs) - 1))
        strays.append((runs - runs.mean()) * bessel)
    by_seed = np.bincount(seed_places, weights=np.concatenate(strays))
    return float((by_seed**2).sum())


def _t_quantile(degrees_of_freedom: int) -> float:
    """The half-width of a 95% interval, in standard errors."""
    return float(stdtrit(degrees_of_freedom, 0.975))


def _fewest_seeds(seeds: Sequence[Sequence[int]]) -> int:
    return min(len(set(own)) for own in seeds)


def _iqm_margin(tasks: list[Array], seeds: Sequence[Sequence[int]]) -> float | None:
    fewest = _fewest_seeds(seeds)
    if fewest < 2:
        return None
    runs = np.sort(np.concatenate(tasks))
    cut = len(runs) // 4
    kept = len(runs) - 2 * cut
    low, high = runs[cut], runs[-cut - 1]

    unclipped = _variance(tasks, seeds)
    clipped = _variance([task.clip(low, high) for task in tasks], seeds)
    variance = max(clipped / kept, unclipped / len(runs)) / kept
    return float(_t_quantile(fewest - 1) * np.sqrt(variance))


def _mean_margin(
    tasks: list[Array], weighted: list[Array], seeds: Sequence[Sequence[int]], is_drawn: bool
) -> float | None:
    """The margins for the seeds and for the draw of the tasks add as squares."""
    squares = []
    fewest = _fewest_seeds(seeds)
    if fewest > 1:
        over_seeds = _variance(weighted, seeds)
        squares.append(over_seeds * _t_quantile(fewest - 1) ** 2)
    if is_drawn and len(tasks) > 1:
        over_tasks = np.var([task.mean() for task in tasks], ddof=1) / len(tasks)
        squares.append(over_tasks * _t_quantile(len(tasks) - 1) ** 2)
    return float(np.sqrt(sum(squares))) if squares else None


def _around(value: float, margin: float | None) -> list[float] | None:
    return None if margin is None else [value - margin, value + margin]


def aggregate(
    strata: Sequence[Sequence[float]],
    seeds: Sequence[Sequence[int]] | None = None,
    is_drawn: bool = False,
) -> dict[str, Any]:
    """Each stratum is one task's runs, and `seeds` are theirs: by default, their places.

    The IQM's interval is Tukey and McLaughlin's, from the runs clipped at the quartiles. That
    variance is 0 when one seed in five fails and the rest agree, so that of the unclipped runs
    serves where it says more. Where the tasks were drawn, the mean's interval covers that draw too.
    """
    tasks = [np.array(runs, dtype=float) for runs in strata]
    seeds = seeds or [range(len(task)) for task in tasks]
    runs = np.sort(np.concatenate(tasks))
    iqm = float(interquartile_mean(runs))

    # In the mean, each task weighs the same.
    weighted = [task / (len(task) * len(tasks)) for task in tasks]
    mean = float(np.concatenate(weighted).sum())
    return {
        "iqm": iqm,
        "interval": _around(iqm, _iqm_margin(tasks, seeds)),
        "mean": mean,
        "mean_interval": _around(mean, _mean_margin(tasks, weighted, seeds, is_drawn)),
        "min": float(runs[0]),
        "max": float(runs[-1]),
        "runs": len(runs),
    }


def _is_at_most(certified: Sequence[float] | None, limit: float) -> bool:
    """Whether there is a certified interval, and all of it is within the limit."""
    if not certified:
        return False
    _, high = certified
    return high <= limit


def _gives_min_shares(record: dict[str, Any]) -> bool:
    """Only the records of suites that ask for it have a `min_share`."""
    shares = np.array(record["result"]["shares"])
    least = np.array(record.get("min_share", 0))
    return bool((shares >= least - _ROUNDING).all())


def graded_score(record: dict[str, Any]) -> float:
    """The efficiency less NashConv, less the two costs. Without a certificate it is the lowest."""
    result = record["result"]
    if not result or not result["certified_nash_conv"]:
        return LOWEST_GRADE
    _, nash_conv = result["certified_nash_conv"]
    shortfall = np.maximum(np.subtract(record["min_share"], result["shares"]), 0).sum()
    costs = SHORTFALL_COST * shortfall + VIOLATION_COST * result["limit_violation_rate"]
    return max(float(result["efficiency"] - nash_conv - costs), LOWEST_GRADE)


def is_graded(record: dict[str, Any]) -> bool:
    return record["track"] == "sharing" and RULES[record.get("suite", "v1")].graded


def _self_play_metrics(record: dict[str, Any]) -> dict[str, float]:
    result = record["result"]
    metrics = {name: result[name] for name in _SELF_PLAY}
    if long_run := result.get("long_run"):  # Results of earlier releases lack it.
        metrics["long_run_efficiency"] = long_run["efficiency"]
        metrics["long_run_violation_rate"] = long_run["limit_violation_rate"]
    if is_graded(record):
        metrics["graded_score"] = graded_score(record)
    if "cross_play" in record:
        metrics["cross_play"] = record["cross_play"]
    if record["track"] == "sharing":
        is_stable = _is_at_most(result["certified_nash_conv"], STABLE)
        metrics["stable"] = float(is_stable)
        counts = is_stable and _gives_min_shares(record)
        metrics["score"] = result["efficiency"] if counts else 0.0
        if is_stable:
            metrics["stable_efficiency"] = result["efficiency"]
    return metrics


def _deviator_metrics(result: dict[str, Any]) -> dict[str, float]:
    if result["fraction_recovered"] is not None:
        return {"fraction_recovered": result["fraction_recovered"]}
    if _is_at_most(result["certified_gain"], PROFITABLE):
        return {"loss": -result["gain"]}
    names = ("gain", "fraction_of_estimate")
    return {name: result[name] for name in names if result.get(name) is not None}


def metrics_of(record: dict[str, Any]) -> dict[str, float]:
    result = record["result"]
    if result is None:
        return {}
    if record["track"] == "bits":
        return {"score": record["score"]}
    if record["user"] is None:
        return _self_play_metrics(record)
    return _deviator_metrics(result)


def task_name(record: dict[str, Any]) -> str:
    name: str = record["scenario"]
    if record["user"] is not None:
        return f"{name}, user {record['user']}"
    # No scenario may pass for the row over all tasks, or for one renamed here.
    if re.fullmatch(rf"{OVERALL}( \(scenario\))*", name):
        return f"{name} (scenario)"
    return name


def _samples_of(run: dict[str, Any]) -> dict[str, _Sample]:
    """By metric. A run with no result has a score of 0 if its track is ranked."""
    if not run["result"] and run["track"] not in RANKED:
        return {}
    metrics = metrics_of(run) or {"score": 0.0}
    if is_graded(run) and not run["result"]:
        metrics["graded_score"] = LOWEST_GRADE
    samples = {}
    for metric, value in metrics.items():
        is_bound = metric == "nash_conv" and is_lower_bound(run["result"])
        samples[metric] = _Sample(value, run.get("seed", 0), is_bound)
    return samples


def _statistics(strata: list[list[_Sample]], is_drawn: bool) -> dict[str, Any]:
    values = [[sample.value for sample in task] for task in strata]
    seeds = [[sample.seed for sample in task] for task in strata]
    return {
        **aggregate(values, seeds, is_drawn),
        "tasks": len(strata),
        "lower_bound": any(sample.is_lower_bound for task in strata for sample in task),
    }


def summarise(
    records: Iterable[dict[str, Any]],
    failures: Iterable[dict[str, Any]] = (),
    is_drawn: bool = False,
) -> list[dict[str, Any]]:
    """A row for each track, metric, entry and task, and one over all of an entry's tasks.

    A run that failed or was skipped has a score of 0, and counts as `missing` in every row.
    """
    runs = [*records, *(job | {"result": None} for job in failures)]
    played = {(run["track"], run["entry"]) for run in runs if run["result"]}
    tracks_by_mean = {run["track"] for run in runs if RULES[run.get("suite", "v1")].equal_budgets}

    # The samples by track, metric and entry, and then by task.
    groups: dict[tuple[str, str, str], dict[str, list[_Sample]]] = {}
    missing: Counter[tuple[str, str, str]] = Counter()
    for run in runs:
        track = run["track"]
        entry = run["entry"]
        if (track, entry) not in played:
            continue
        task = task_name(run)
        if not run["result"]:
            missing[track, entry, task] += 1
        for metric, sample in _samples_of(run).items():
            by_task = groups.setdefault((track, metric, entry), defaultdict(list))
            by_task[task].append(sample)

    rows = []
    for (track, metric, entry), by_task in groups.items():
        tasks_of_row = {task: [task] for task in by_task}
        tasks_of_row[OVERALL] = list(by_task)
        for name, tasks in tasks_of_row.items():
            strata = [by_task[task] for task in tasks]
            row = {
                "track": track,
                "metric": metric,
                "entry": entry,
                "task": name,
                **_statistics(strata, is_drawn and track == "bits"),
                "missing": sum(missing[track, entry, task] for task in tasks),
                "shown": "mean" if track in tracks_by_mean else "iqm",
            }
            rows.append(row)
    return rows


def centre(row: dict[str, Any]) -> Centre:
    """The figure that the row's suite ranks by, and its interval."""
    if row.get("shown") == "mean":
        return Centre(row["mean"], row["mean_interval"])
    return Centre(row["iqm"], row["interval"])
