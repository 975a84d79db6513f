"""Aggregates over seeds: the interquartile mean, with an interval that holds for few seeds."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from specshare_env.internal import Array
from specshare_training._measuring.deviation import PROFITABLE
from specshare_training._measuring.sharing import EXACT

OVERALL = "all"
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


def interquartile_mean(samples: Array) -> Array:
    """The mean along the last axis, without the lowest and the highest quarter (rounded down)."""
    cut = samples.shape[-1] // 4
    return np.asarray(np.sort(samples)[..., cut : samples.shape[-1] - cut].mean(axis=-1))


def _margin(strata: Sequence[Sequence[float]]) -> float:
    """Half the width of Tukey and McLaughlin's t interval for a trimmed mean, task by task.

    Their variance comes from the runs clipped at the quartiles. That is 0 when one seed in five
    fails and the rest agree, so the variance of the unclipped runs serves where it says more. The
    degrees of freedom are those of one task, since all tasks share their seeds.
    """
    runs = np.sort(np.concatenate(strata))
    cut = len(runs) // 4
    kept = len(runs) - 2 * cut

    def spread(low: float, high: float) -> float:
        return float(sum(len(s) * np.clip(s, low, high).var(ddof=1) for s in strata))

    clipped = spread(runs[cut], runs[-cut - 1]) / kept**2
    whole = spread(runs[0], runs[-1]) / (kept * len(runs))
    return float(stdtrit(min(map(len, strata)) - 1, 0.975) * np.sqrt(max(clipped, whole)))


def aggregate(strata: Sequence[Sequence[float]]) -> dict[str, Any]:
    """The IQM of all runs, and its 95% interval over seeds. Each stratum is one task's runs."""
    runs = np.concatenate(strata)
    interval = None
    if min(map(len, strata)) > 1:
        interval = (interquartile_mean(runs) + _margin(strata) * np.array([-1, 1])).tolist()
    return {
        "iqm": float(interquartile_mean(runs)),
        "interval": interval,
        "mean": float(runs.mean()),
        "min": float(runs.min()),
        "max": float(runs.max()),
        "runs": len(runs),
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
            metrics["stable"] = float(stable)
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


def summarise(records: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each track, metric, entry and task, and one over all of an entry's tasks."""
    groups: dict[tuple[str, str, str], dict[str, list[Any]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for record in records:
        for metric, value in metrics_of(record).items():
            bound = metric == "nash_conv" and record["result"]["nash_conv_kind"] != EXACT
            groups[record["track"], metric, record["entry"]][task_name(record)].append(
                (value, bound)
            )
    rows = []
    for (track, metric, entry), tasks in groups.items():
        parts = [(task, [runs]) for task, runs in tasks.items()] + [(OVERALL, [*tasks.values()])]
        for task, strata in parts:
            values = [[value for value, _ in runs] for runs in strata]
            rows.append(
                {"track": track, "metric": metric, "entry": entry, "task": task}
                | aggregate(values)
                | {"tasks": len(strata), "lower_bound": any(b for runs in strata for _, b in runs)}
            )
    return rows


def cell(row: dict[str, Any] | None, most_tasks: int) -> str:
    if row is None:
        return "-"
    percent = row["metric"] in (
        "fraction_recovered",
        "fraction_of_estimate",
        "limit_violation_rate",
    )

    def number(value: float) -> str:
        return f"{round(100 * value)}%" if percent else f"{round(value, 3) + 0.0:.3f}"

    text: str = "≥ " * row["lower_bound"] + number(row["iqm"])
    ends = [number(end) for end in row["interval"] or ()]
    if len(set(ends)) > 1:
        text += f" [{', '.join(ends)}]"
    if row["task"] == OVERALL and row["tasks"] < most_tasks:
        text += f" ({row['tasks']} of {most_tasks} tasks)"
    return text


def task_tables(summary: Sequence[dict[str, Any]]) -> dict[str, list[list[str]]]:
    """By title, a table with a row for each entry and a column for each task."""
    result = {}
    for track, metrics in METRICS.items():
        for metric, title in metrics.items():
            rows = [row for row in summary if (row["track"], row["metric"]) == (track, metric)]
            if rows:
                cells = {(row["entry"], row["task"]): row for row in rows}
                tasks = list(dict.fromkeys(task for _, task in cells if task != OVERALL))
                columns = tasks + [OVERALL] * (len(tasks) > 1)
                result[title] = [["entry", *columns]] + [
                    [entry, *(cell(cells.get((entry, task)), len(tasks)) for task in columns)]
                    for entry in dict.fromkeys(entry for entry, _ in cells)
                ]
    return result
