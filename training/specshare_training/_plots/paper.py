"""The plots of the paper's experiments."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from specshare_training._paper.claims import Row
from specshare_training._plots.axes import MARKERS, panels, shared_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {
    "cross_gain": "cross gain β (linear)",
    "error_variance": "error variance (noise power squared)",
    "max_false_alarm": "false-alarm limit (probability)",
}
_GROUP_LABELS = {"users": "N = {}", "max_false_alarm": "false alarms {:.0%}"}
_THROUGHPUT = "mean throughput (bit/s/Hz)"

_REGION_STYLES: dict[str, dict[str, Any]] = {
    "constant powers": {"ls": "--", "color": "C1", "label": "constant powers at the limit"},
    "taking turns": {"lw": 1, "color": "0.3", "label": "taking turns"},
    "index policy": {"lw": 5, "color": "C0", "label": "index policy: deviation-proof"},
    "punish-forgive": {"ls": "", "marker": "s", "color": "C2", "label": "punish-forgive, by L"},
}
_SEGMENTS_DRAWN = 60


class _Panel(NamedTuple):
    """It shows the column `key` of one channel's rows."""

    channel: str
    key: str
    title: str
    ylabel: str


def experiment_figure(rows: list[Row]) -> Any:
    """Of the parameters that the rows vary, the last is the axis. Any other makes groups."""
    varied = [key for key in rows[0] if key in _AXIS_LABELS or key in _GROUP_LABELS]
    across = varied.pop()
    group_by = varied[0] if varied else None

    draws = max(row["draws"] for row in rows)
    shown = _panels_to_show(draws, with_discounts=group_by is None)
    columns = len(shown) // 2
    figure, grid = panels(2, columns, width=5 + 2.2 * columns, height=7)

    for axes, panel in zip(grid.flat, shown, strict=True):
        _draw_curves(axes, rows, panel, across, group_by)
        axes.set(title=panel.title, xlabel=_AXIS_LABELS[across], ylabel=panel.ylabel)
        if panel.key == "feasible_fraction":
            axes.set_ylim(-0.03, 1.03)
    shared_legend(figure, columns=3)
    return figure


def _panels_to_show(draws: int, with_discounts: bool) -> list[_Panel]:
    all_draws = f"{draws:,} Rayleigh draws"
    feasible = "Feasible draws only"
    shown = [
        _Panel("mean", "throughput", "Mean channel (0 = infeasible)", _THROUGHPUT),
        _Panel("rayleigh", "throughput", f"{all_draws} (infeasible as 0)", _THROUGHPUT),
        _Panel("rayleigh", "feasible_fraction", all_draws, "fraction of draws feasible"),
    ]
    if with_discounts:
        shown += [
            _Panel("mean", "min_discount", "Mean channel", "least discount"),
            _Panel("rayleigh", "min_discount", feasible, "least discount (mean)"),
        ]
    shown.append(_Panel("rayleigh", "throughput_where_feasible", feasible, _THROUGHPUT))
    return shown


def _draw_curves(
    axes: "Axes", rows: list[Row], panel: _Panel, across: str, group_by: str | None
) -> None:
    """A curve for each policy and group. The policy picks the marker, the group the colour."""
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    curves = defaultdict(list)
    for row in rows:
        if row["channel"] == panel.channel:
            group = row[group_by] if group_by else None
            curves[row["policy"], group].append(row)

    for (policy, group), points in curves.items():
        groups_of_policy = [its_group for whose, its_group in curves if whose == policy]
        if group_by:
            label = f"{policy}, {_GROUP_LABELS[group_by].format(group)}"
        else:
            label = f"{policy} policy"
        axes.plot(
            [point[across] for point in points],
            np.array([point[panel.key] for point in points], dtype=float),
            "-" if policy == "index" else "--",
            color=f"C{groups_of_policy.index(group)}",
            marker=MARKERS[policies.index(policy)],
            markerfacecolor=None if policy == "index" else "none",
            label=label,
        )


def region_figure(rows: list[Row], draws: int) -> Any:
    """The throughputs that two users can reach, on the mean channel and on faded ones."""
    curves = defaultdict(list)  # By name and draw. The mean channel's draw is None.
    for row in rows:
        curves[row["curve"], row["draw"]].append((row["user_0"], row["user_1"]))
    figure, [[mean, faded]] = panels(1, 2, width=10, height=5.2)

    for curve, style in _REGION_STYLES.items():
        mean.plot(*np.transpose(curves[curve, None]), **style)
    mean.set_title("Mean channel, β = 2")

    segments = [points for (_, draw), points in curves.items() if draw is not None]
    shown = segments[:_SEGMENTS_DRAWN]
    for points in shown:
        faded.plot(*np.transpose(points), color="C0", alpha=0.5, lw=1.5)
    faded.set_title(
        f"{draws:,} Rayleigh draws: {len(segments) / draws:.1%} feasible\n"
        f"(the deviation-proof sets of the first {len(shown)})"
    )

    for axes in (mean, faded):
        axes.set_xlabel("user 0's throughput (bit/s/Hz)")
        axes.set_ylabel("user 1's throughput (bit/s/Hz)")
        axes.set(xlim=(0, None), ylim=(0, None))
    shared_legend(figure)
    return figure
