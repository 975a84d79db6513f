"""The plots of the paper's experiments."""

from collections import defaultdict
from typing import Any

import numpy as np

from specshare_training._basics.axes import MARKERS, panels, shared_legend
from specshare_training._paper.claims import Row

_AXES = {
    "cross_gain": "cross gain β (linear)",
    "error_variance": "error variance (noise power squared)",
    "max_false_alarm": "false-alarm limit (probability)",
}
_GROUPS = {"users": "N = {}", "max_false_alarm": "false alarms {:.0%}"}
_THROUGHPUT = "mean throughput (bit/s/Hz)"
_SEGMENTS_DRAWN = 60


def experiment_figure(rows: list[Row]) -> Any:
    """Of the parameters that the rows vary, the last is the axis, and any other makes groups."""
    *grouped, across = (key for key in rows[0] if key in _AXES | _GROUPS)
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    drawn = f"{max(row['draws'] for row in rows):,} Rayleigh draws"
    plan = [
        ("mean", "throughput", "Mean channel (0 = infeasible)", _THROUGHPUT),
        ("rayleigh", "throughput", f"{drawn} (infeasible as 0)", _THROUGHPUT),
        ("rayleigh", "feasible_fraction", drawn, "fraction of draws feasible"),
    ]
    if grouped:
        plan.append(("rayleigh", "throughput_where_feasible", "Feasible draws only", _THROUGHPUT))
    else:
        plan += [
            ("mean", "min_discount", "Mean channel", "least discount"),
            ("rayleigh", "min_discount", "Feasible draws only", "least discount (mean)"),
            ("rayleigh", "throughput_where_feasible", "Feasible draws only", _THROUGHPUT),
        ]
    columns = len(plan) // 2
    figure, grid = panels(2, columns, 5 + 2.2 * columns, 7)
    for panel, (channel, key, title, label) in zip(grid.flat, plan, strict=True):
        curves = defaultdict(list)
        for row in rows:
            if row["channel"] == channel:
                curves[row["policy"], row[grouped[0]] if grouped else None].append(row)
        for (policy, group), points in curves.items():
            number = [own for whose, own in curves if whose == policy].index(group)
            panel.plot(
                [point[across] for point in points],
                np.array([point[key] for point in points], dtype=float),
                "-" if policy == "index" else "--",
                color=f"C{number}",
                marker=MARKERS[policies.index(policy)],
                markerfacecolor=None if policy == "index" else "none",
                label=policy + (", " + _GROUPS[grouped[0]].format(group) if grouped else " policy"),
            )
        panel.set(title=title, xlabel=_AXES[across], ylabel=label)
        if key == "feasible_fraction":
            panel.set_ylim(-0.03, 1.03)
    shared_legend(figure, columns=3)
    return figure


def region_figure(rows: list[Row], draws: int) -> Any:
    curves = defaultdict(list)
    for row in rows:
        curves[row["curve"], row["draw"]].append((row["user_0"], row["user_1"]))
    figure, [[mean, faded]] = panels(1, 2, 10, 5.2)
    styles: dict[str, Row] = {
        "constant powers": {"ls": "--", "color": "C1", "label": "constant powers at the limit"},
        "taking turns": {"lw": 1, "color": "0.3", "label": "taking turns"},
        "index policy": {"lw": 5, "color": "C0", "label": "index policy: deviation-proof"},
        "punish-forgive": {"ls": "", "marker": "s", "color": "C2", "label": "punish-forgive, by L"},
    }
    for curve, style in styles.items():
        mean.plot(*np.transpose(curves[curve, None]), **style)
    segments = [points for (_, draw), points in curves.items() if draw is not None]
    for points in segments[:_SEGMENTS_DRAWN]:
        faded.plot(*np.transpose(points), color="C0", alpha=0.5, lw=1.5)
    mean.set_title("Mean channel, β = 2")
    faded.set_title(
        f"{draws:,} Rayleigh draws: {len(segments) / draws:.1%} feasible\n"
        f"(the deviation-proof sets of the first {min(len(segments), _SEGMENTS_DRAWN)})"
    )
    for panel in (mean, faded):
        panel.set(xlabel="user 0's throughput (bit/s/Hz)", ylabel="user 1's throughput (bit/s/Hz)")
        panel.set(xlim=(0, None), ylim=(0, None))
    shared_legend(figure)
    return figure
