"""The plot of a frontier."""

from itertools import groupby
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._evaluation.deviation import PROFITABLE
from specshare_training._frontier.parameters import PARAMETERS
from specshare_training._frontier.results import Frontier, FrontierMap
from specshare_training._plots.axes import literal, panels, shared_legend


def _title(found: Frontier | FrontierMap) -> str:
    return literal(f"{found.scenario}: what user {found.user} gains by deviating")


def _axis_label(parameter: str, power_unit: str | None) -> str:
    return PARAMETERS[parameter].label.format(power_unit or "linear")


def _shade_region(axes: Any, found: FrontierMap, xs: Array, ys: Array) -> None:
    """Where Theorem 1 holds."""
    region = np.array(found.holds, dtype=float).T
    sides = [np.linspace(side[0], side[-1], len(region)) for side in (xs, ys)]
    if region.any():
        axes.contourf(*sides, region, [0.5, 1.5], colors="C2", alpha=0.15)
        axes.contour(*sides, region, [0.5], colors="C2", linewidths=2)
        axes.fill([], [], facecolor=("tab:green", 0.15), edgecolor="C2", label="Theorem 1 holds")


def _mark_profits(axes: Any, found: FrontierMap) -> None:
    profits = [point for point in found.learned if point.gain_interval.low > PROFITABLE]
    timed = {point.value for point in profits if point.beats_constant}
    blunt = {point.value for point in profits} - timed
    misses = {point.value for point in found.learned} - timed - blunt
    kinds = [
        (timed, "beat every constant", "*", "black", 12),
        (blunt, "gained no more than a constant", "o", "black", 6),
        (misses, "found no profit", "o", "white", 6),
    ]
    for points, words, marker, fill, size in kinds:
        if points:
            xs, ys = np.transpose(sorted(points))
            label = literal(f"{found.algo} {words}")
            axes.plot(xs, ys, marker, color="black", mfc=fill, markersize=size, label=label)


def _plot_map(found: FrontierMap) -> Any:
    figure, [[axes]] = panels(1, 1, 7.2, 5.2)
    places = np.array([point.value for point in found.certified])
    xs, ys = (np.unique(side) for side in places.T)

    lows = [point.gain.low if point.gain else np.nan for point in found.certified]
    gains = np.reshape(lows, (len(xs), -1))
    most = max(np.nan_to_num(gains).max(), 10 * PROFITABLE)
    profitable = np.ma.masked_less(gains.T, PROFITABLE)
    mesh = axes.pcolormesh(xs, ys, profitable, cmap="YlOrRd", vmin=0, vmax=most)
    figure.colorbar(mesh, label=f"certified gain (shares); white is under {PROFITABLE}")

    _shade_region(axes, found, xs, ys)
    _mark_profits(axes, found)

    xlabel, ylabel = (_axis_label(name, found.power_unit) for name in found.parameters)
    axes.set(title=_title(found), xlabel=xlabel, ylabel=ylabel)
    axes.grid(False)
    shared_legend(figure, columns=2)
    return figure


def _draw_certified(axes: Any, found: Frontier) -> None:
    values = [point.value for point in found.certified]
    gains = [point.gain or (np.nan, np.nan) for point in found.certified]
    low, high = np.array(gains).T
    middle = (low + high) / 2
    axes.plot(values, middle, color="C0", linewidth=2, label="certified best response")
    axes.fill_between(values, low, high, color="C0", alpha=0.25, linewidth=0)


def _draw_learned(axes: Any, found: Frontier) -> None:
    seeds = len({point.seed for point in found.learned})
    noun = "seeds" if seeds > 1 else "seed"
    axes.errorbar(
        [point.value for point in found.learned],
        [point.gain for point in found.learned],
        [point.gain_interval.width / 2 for point in found.learned],
        fmt="o",
        color="C1",
        mfc="none",
        capsize=3,
        label=literal(f"{found.algo.upper()}, {seeds} {noun}, 95% intervals"),
    )


def _draw_constants(axes: Any, found: Frontier) -> None:
    gains = {point.value: point.constant_gain for point in found.learned}
    if None not in gains.values():
        axes.plot(list(gains), list(gains.values()), "x:", color="0.3", label="best constant level")


def _draw_verdict(axes: Any, found: Frontier) -> None:
    label: str | None = "Theorem 1 holds"
    for holds, points in groupby(found.certified, key=lambda point: point.holds):
        if holds:
            span = [point.value for point in points]
            axes.axvspan(span[0], span[-1], color="C2", alpha=0.1, linewidth=0, label=label)
            label = None  # The legend needs it once.
    for boundary in found.boundaries:
        label = f"its boundary, {boundary:.4g}"
        axes.axvline(boundary, color="C2", linestyle="--", label=label)


def plot_frontier(frontier: Frontier | FrontierMap) -> Any:
    """Plot the result of `frontier`, and return the Matplotlib figure.

    For one parameter, the plot shows the certified gain, the learned gains, the gain of the best
    constant power level and the boundary of Theorem 1. For two parameters, it shows the certified
    gain in colour and shades the region where the theorem holds. Markers show where any seed found
    a profit, and whether it beat every constant power level.
    """
    if isinstance(frontier, FrontierMap):
        return _plot_map(frontier)

    figure, [[axes]] = panels(1, 1, 7.2, 4)
    _draw_certified(axes, frontier)
    if frontier.learned:
        _draw_learned(axes, frontier)
        _draw_constants(axes, frontier)
    _draw_verdict(axes, frontier)
    axes.set(
        title=_title(frontier),
        xlabel=_axis_label(frontier.parameter, frontier.power_unit),
        ylabel="gain from deviating (normalised payoff)",
    )
    axes.legend()
    return figure
