"""Aggregates over seeds: the mean and the interquartile mean, each with a 95% t interval.

Tasks share their seeds, and a seed that is good on one is often good on the next. So the unit of
evidence is the seed, with all of its runs together (a cluster-robust variance).
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.special import stdtrit

from specshare_env._basics.arrays import Array
from specshare_training._benchmark.jobs.record import AUTOMATON_ONLY, Record
from specshare_training._evaluation.deviation import PROFITABLE
from specshare_training._evaluation.grading import LOWEST_GRADE, charged_nash_conv, graded_score

Summary: TypeAlias = list[dict[str, Any]]  # As in `Results.summary`.

OVERALL = "all"  # In a task's place, for the row over all tasks.
STABLE = 0.01  # The most NashConv at which an efficiency counts on the sharing track.
_NOT_MEASURED = "not measured"
_ROUNDING = 1e-6  # A share that is short by less has its `min_share`.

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
_SHARING = {"graded_score": "Graded score by task", "score": "Efficiency in equilibrium by task"}
METRICS = {
    "bits": {"score": "Score by task: 0 is the best constant action, 1 the best response"},
    "sharing": _SHARING | _SELF_PLAY | _LONG_RUN,
    "deviator": {
        "fraction_recovered": "Fraction of the certified gain recovered",
        "fraction_of_estimate": "Fraction of a planner's estimated gain, which is not certified",
        "loss": "Loss against obeying, where there is no gain (shares)",
        "gain": "Gain, where the certified one is not pinned down (shares)",
    },
    "self-play": _SELF_PLAY | _LONG_RUN,
}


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


def _charged_nash_conv(result: dict[str, Any]) -> float | None:
    return charged_nash_conv(result["certified_nash_conv"], result.get("estimated_nash_conv"))


def kind_of(runs: Iterable[Record]) -> str:
    """How the runs' NashConv is known, by the weakest of them. "exact" holds for every run."""
    kinds = " ".join(run.result["nash_conv_kind"] for run in runs if run.result)
    weakest_first = (_NOT_MEASURED, AUTOMATON_ONLY, "lower bound", "estimated", "exact")
    return next((kind for kind in weakest_first if kind in kinds), _NOT_MEASURED)


def why_unmeasured(run: Record) -> str | None:
    """The reason and the remedy, if a run of all users has no score that can be ranked."""
    if run.unranked or run.user is not None or not run.result:
        return run.unranked
    if run.result["nash_conv_kind"] == AUTOMATON_ONLY:
        return (
            "An earlier release scored the team's automaton instead of its agents. Run the "
            "benchmark again."
        )
    if run.rules.graded and _charged_nash_conv(run.result) is None:
        return (
            "Its NashConv has no upper bound or estimate. Enter a policy with fewer states, or a "
            "list of FunctionalAgents."
        )
    return None


def _ranking_metrics(record: Record, nash_conv: float | None) -> dict[str, float]:
    result = record.result
    shares = np.array(result["shares"])
    min_share = record.min_share or 0
    is_stable = nash_conv is not None and nash_conv <= STABLE
    counts = is_stable and (shares + _ROUNDING >= min_share).all()
    metrics = {"stable": float(is_stable), "score": result["efficiency"] if counts else 0.0}
    if is_stable:
        metrics["stable_efficiency"] = result["efficiency"]
    if record.rules.graded and nash_conv is not None:
        rate = result["limit_violation_rate"]
        metrics["graded_score"] = graded_score(result["shares"], min_share, nash_conv, rate)
    return metrics


def _self_play_metrics(record: Record) -> dict[str, float]:
    result = record.result
    metrics = {name: result[name] for name in _SELF_PLAY}
    if result["nash_conv_kind"] == _NOT_MEASURED:
        del metrics["nash_conv"]
    if long_run := result.get("long_run"):  # Results of earlier releases lack it.
        metrics["long_run_efficiency"] = long_run["efficiency"]
        metrics["long_run_violation_rate"] = long_run["limit_violation_rate"]
    if record.cross_play is not None:
        metrics["cross_play"] = record.cross_play
    if record.rules.is_ranked and not record.unranked:
        metrics |= _ranking_metrics(record, _charged_nash_conv(result))
    return metrics


def _deviator_metrics(result: dict[str, Any]) -> dict[str, float]:
    if result["fraction_recovered"] is not None:
        return {"fraction_recovered": result["fraction_recovered"]}
    if _is_at_most(result["certified_gain"], PROFITABLE):
        return {"loss": -result["gain"]}
    names = ("gain", "fraction_of_estimate")
    return {name: result[name] for name in names if result.get(name) is not None}


def scores_of(record: Record) -> dict[str, float]:
    """The run's metrics. On a ranked track, a run that is missing gets the lowest scores."""
    if record.is_missing and record.rules.is_ranked:
        return {"score": 0.0} | ({"graded_score": LOWEST_GRADE} if record.rules.graded else {})
    result = record.result
    if result is None:
        return {}
    if record.score is not None:
        return {"score": record.score}
    if record.user is None:
        return _self_play_metrics(record)
    return _deviator_metrics(result)


def task_name(record: Record) -> str:
    name: str = record.scenario
    if record.user is not None:
        return f"{name}, user {record.user}"
    # No scenario may pass for the row over all tasks, or for one renamed here.
    if re.fullmatch(rf"{OVERALL}( \(scenario\))*", name):
        return f"{name} (scenario)"
    return name


def _rows_of_entry(runs: list[Record], is_drawn: bool) -> Iterator[dict[str, Any]]:
    """The summary of one entry on one track."""
    missing = Counter(task_name(run) for run in runs if run.is_missing)
    samples: dict[str, dict[str, list[tuple[float, Record]]]] = {}  # By metric, then by task.
    for run in runs:
        for metric, value in scores_of(run).items():
            samples.setdefault(metric, defaultdict(list))[task_name(run)].append((value, run))

    for metric, by_task in samples.items():
        has_kind = metric in ("nash_conv", "graded_score")
        tasks_of_row = {task: [task] for task in by_task} | {OVERALL: list(by_task)}
        for name, tasks in tasks_of_row.items():
            values = [[value for value, _ in by_task[task]] for task in tasks]
            seeds = [[run.seed for _, run in by_task[task]] for task in tasks]
            kind = kind_of(run for task in tasks for _, run in by_task[task]) if has_kind else None
            yield {
                "track": runs[0].track,
                "metric": metric,
                "entry": runs[0].entry,
                "task": name,
                **aggregate(values, seeds, is_drawn and runs[0].track == "bits"),
                "tasks": len(tasks),
                "lower_bound": metric == "nash_conv" and kind == "lower bound",
                **({"nash_conv_kind": kind} if kind else {}),
                "missing": sum(missing[task] for task in tasks),
                "shown": "mean" if runs[0].rules.equal_budgets else "iqm",
            }


def summarise(records: Iterable[Record], is_drawn: bool = False) -> list[dict[str, Any]]:
    """A row for each track, entry, metric and task, and one over all of an entry's tasks.

    A run that failed or was skipped counts as `missing` in every row.
    """
    groups = defaultdict(list)
    for record in records:
        groups[record.track, record.entry].append(record)
    played = [runs for runs in groups.values() if any(run.took_part for run in runs)]
    return [row for runs in played for row in _rows_of_entry(runs, is_drawn)]


def centre(row: dict[str, Any]) -> tuple[float, list[float] | None]:
    """The figure that the row's suite ranks by, and its interval."""
    if row.get("shown") == "mean":
        return row["mean"], row["mean_interval"]
    return row["iqm"], row["interval"]
