"""Aggregates over seeds: the mean and the interquartile mean, each with a 95% t interval.

Tasks share their seeds, and a seed that is good on one is often good on the next. So the unit of
evidence is the seed, with all of its runs together (a cluster-robust variance).
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from specshare_baselines.internal import PROFITABLE
from specshare_env.internal import Array

OVERALL, RANKED = "all", ("bits", "sharing")
STABLE = 0.01  # The most NashConv at which an efficiency counts on the sharing track.
_SELF_PLAY = {
    "efficiency": "Efficiency (sum of shares)",
    "worst_share": "Worst user's share",
    "nash_conv": "NashConv (shares)",
    "limit_violation_rate": "Rate of slots over the limit",
}
METRICS = {
    "bits": {"score": "Score by task: 0 is the best constant level, 1 the best response"},
    "sharing": _SELF_PLAY,
    "deviator": {
        "fraction_recovered": "Fraction of the certified gain recovered",
        "fraction_of_estimate": "Fraction of a planner's estimated gain, which is not certified",
        "loss": "Loss against obeying, where there is no gain (shares)",
        "gain": "Gain, where the certified one is not pinned down (shares)",
    },
    "self-play": _SELF_PLAY,
}


def is_lower_bound(result: dict[str, Any]) -> bool:
    return bool(result["nash_conv_kind"] != "exact")


def interquartile_mean(samples: Array) -> Array:
    """The mean along the last axis, without the lowest and the highest quarter (rounded down)."""
    cut = samples.shape[-1] // 4
    return np.asarray(np.sort(samples)[..., cut : samples.shape[-1] - cut].mean(axis=-1))


def _variance(strata: Sequence[Array], seeds: Sequence[Sequence[int]]) -> float:
    """Of the sum of all runs, from how each seed's runs stray from their tasks' means."""
    _, places = np.unique(np.concatenate(seeds), return_inverse=True)
    strays = [(runs - runs.mean()) * np.sqrt(len(runs) / (len(runs) - 1)) for runs in strata]
    return float((np.bincount(places, np.concatenate(strays)) ** 2).sum())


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
    runs, seeds = np.sort(np.concatenate(tasks)), seeds or [range(len(one)) for one in tasks]
    count, cut, fewest = len(runs), len(runs) // 4, min(len(set(own)) for own in seeds)
    iqm, kept = float(interquartile_mean(runs)), count - 2 * cut
    weighted = [one / (len(one) * len(tasks)) for one in tasks]  # Each task weighs the same.
    mean = float(np.concatenate(weighted).sum())
    interval, parts = None, []  # The parts of the mean's variance, with their degrees of freedom.
    if fewest > 1:
        whole = _variance(tasks, seeds)
        clipped = _variance([one.clip(runs[cut], runs[-cut - 1]) for one in tasks], seeds)
        margin = stdtrit(fewest - 1, 0.975) * np.sqrt(max(clipped / kept, whole / count) / kept)
        interval = [iqm - margin, iqm + margin]
        parts.append((_variance(weighted, seeds), fewest - 1))
    if is_drawn and len(tasks) > 1:
        parts.append((np.var([one.mean() for one in tasks], ddof=1) / len(tasks), len(tasks) - 1))
    margin = np.sqrt(sum(variance * stdtrit(free, 0.975) ** 2 for variance, free in parts))
    return {
        "iqm": iqm,
        "interval": interval and list(map(float, interval)),
        "mean": mean,
        "mean_interval": [mean - float(margin), mean + float(margin)] if parts else None,
        "min": float(runs[0]),
        "max": float(runs[-1]),
        "runs": count,
    }


def metrics_of(record: dict[str, Any]) -> dict[str, float]:
    result = record["result"]
    if result is None:
        return {}
    if record["track"] == "bits":
        return {"score": record["score"]}
    if record["user"] is None:
        metrics = {name: result[name] for name in _SELF_PLAY}
        if record["track"] == "sharing":
            stable = (result["certified_nash_conv"] or [0, np.inf])[1] <= STABLE
            metrics |= {"stable": float(stable), "score": stable * result["efficiency"]}
            if stable:
                metrics["stable_efficiency"] = result["efficiency"]
        return metrics
    if result["fraction_recovered"] is not None:
        return {"fraction_recovered": result["fraction_recovered"]}
    if result["certified_gain"] and result["certified_gain"][1] <= PROFITABLE:
        return {"loss": -result["gain"]}
    metrics = {key: result.get(key) for key in ("gain", "fraction_of_estimate")}
    return {key: value for key, value in metrics.items() if value is not None}


def task_name(record: dict[str, Any]) -> str:
    name: str = record["scenario"]
    if record["user"] is not None:
        return f"{name}, user {record['user']}"
    return name + " (scenario)" * bool(re.fullmatch(rf"{OVERALL}( \(scenario\))*", name))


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
    groups = defaultdict[tuple[str, str, str], dict[str, list[Any]]](lambda: defaultdict(list))
    by_mean = {run["track"] for run in runs if run.get("suite") == "v3"}
    missing = Counter[tuple[str, str, str]]()
    for run in (run for run in runs if (run["track"], run["entry"]) in played):
        track, entry, task = run["track"], run["entry"], task_name(run)
        missing[track, entry, task] += not run["result"]
        for metric, value in (metrics_of(run) or {"score": 0.0}).items():
            bound = metric == "nash_conv" and is_lower_bound(run["result"])
            if run["result"] or track in RANKED:
                groups[track, metric, entry][task].append((value, run.get("seed", 0), bound))
    rows = []
    for (track, metric, entry), tasks in groups.items():
        for name, own in [*((task, [task]) for task in tasks), (OVERALL, list(tasks))]:
            values, seeds, bounds = zip(*(zip(*tasks[t], strict=True) for t in own), strict=True)
            rows.append(
                {"track": track, "metric": metric, "entry": entry, "task": name}
                | aggregate(values, seeds, is_drawn and track == "bits")
                | {"tasks": len(own), "lower_bound": any(map(any, bounds))}
                | {"missing": sum(missing[track, entry, task] for task in own)}
                | {"shown": "mean" if track in by_mean else "iqm"}
            )
    return rows


def centre(row: dict[str, Any]) -> tuple[float, list[float] | None]:
    """The figure that the row's suite ranks by, and its interval."""
    if row.get("shown") == "mean":
        return row["mean"], row["mean_interval"]
    return row["iqm"], row["interval"]
