"""The frontier's picture, and the picture of one episode."""

from itertools import groupby, islice
from typing import Any

import numpy as np

from specshare_baselines import IndexPolicy, make_policy
from specshare_baselines.internal import PROFITABLE, PolicyLike, rollout
from specshare_env import SpecShareError, load_scenario
from specshare_env.internal import (
    Array,
    ScenarioLike,
    check_user,
    check_whole,
    generator,
    new_picture,
    show_power,
)
from specshare_training._basics.axes import literal, panels, shared_legend
from specshare_training._studies.frontier import Frontier, FrontierMap
from specshare_training._studies.parameters import PARAMETERS


def _plot_map(found: FrontierMap) -> Any:
    figure, [[axes]] = panels(1, 1, 7.2, 5.2)
    xs, ys = (np.unique([point.value[side] for point in found.certified]) for side in (0, 1))
    gains = np.reshape([p.gain.low if p.gain else np.nan for p in found.certified], (len(xs), -1))
    most = max(np.nan_to_num(gains).max(), 10 * PROFITABLE)
    colours = {"cmap": "YlOrRd", "vmin": 0, "vmax": most}
    mesh = axes.pcolormesh(xs, ys, np.ma.masked_less(gains.T, PROFITABLE), **colours)
    figure.colorbar(mesh, label=f"certified gain (shares); white is under {PROFITABLE}")
    region = np.array(found.holds, dtype=float).T
    sides = [np.linspace(side[0], side[-1], len(region)) for side in (xs, ys)]
    if region.any():
        axes.contourf(*sides, region, [0.5, 1.5], colors="C2", alpha=0.15)
        axes.contour(*sides, region, [0.5], colors="C2", linewidths=2)
        axes.fill([], [], facecolor=("C2", 0.15), edgecolor="C2", label="Theorem 1 holds")
    hits = {p.value for p in found.learned if p.gain_interval.low > PROFITABLE}
    misses = {p.value for p in found.learned} - hits
    for points, words, fill in ((hits, "found a profit", "black"), (misses, "found none", "white")):
        if points:
            label = literal(f"{found.algo} {words}")
            axes.plot(*np.transpose(sorted(points)), "o", color="black", mfc=fill, label=label)
    unit = found.power_unit or "linear"
    labels = [PARAMETERS[name].label.format(unit) for name in found.parameters]
    title = literal(f"{found.scenario}: what user {found.user} gains by deviating")
    axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
    axes.grid(False)
    shared_legend(figure, columns=3)
    return figure


def plot_frontier(frontier: Frontier | FrontierMap) -> Any:
    """Draw what `frontier` returned, and return the Matplotlib figure.

    A line shows the certified gain, the learned gains and the theorem's boundary. A map shows the
    certified gain in colour, shades the theorem's region, and marks where any seed found a
    profit.
    """
    if isinstance(frontier, FrontierMap):
        return _plot_map(frontier)
    figure, [[axes]] = panels(1, 1, 7.2, 4)
    values = [point.value for point in frontier.certified]
    low, high = np.array([point.gain or (np.nan, np.nan) for point in frontier.certified]).T
    axes.plot(values, (low + high) / 2, color="C0", linewidth=2, label="certified best response")
    axes.fill_between(values, low, high, color="C0", alpha=0.25, linewidth=0)
    if frontier.learned:
        seeds = len({point.seed for point in frontier.learned})
        words = f"{frontier.algo.upper()}, {seeds} seed{'s' * (seeds > 1)}, 95% intervals"
        marks = np.array([(p.value, p.gain, p.gain_interval.width / 2) for p in frontier.learned])
        axes.errorbar(*marks.T, fmt="o", color="C1", mfc="none", capsize=3, label=literal(words))
    label: str | None = "Theorem 1 holds"
    for holds, points in groupby(frontier.certified, key=lambda point: point.holds):
        if holds:
            span = [point.value for point in points]
            axes.axvspan(span[0], span[-1], color="C2", alpha=0.1, linewidth=0, label=label)
            label = None
    for boundary in frontier.boundaries:
        axes.axvline(boundary, color="C2", linestyle="--", label=f"its boundary, {boundary:.4g}")
    axes.set(
        title=literal(f"{frontier.scenario}: what user {frontier.user} gains by deviating"),
        xlabel=PARAMETERS[frontier.parameter].label.format(frontier.power_unit or "linear"),
        ylabel="gain over obeying (share of best solo payoff)",
    )
    axes.legend()
    return figure


def plot_episode(
    scenario: ScenarioLike,
    policy: PolicyLike = "index",
    *,
    slots: int = 40,
    deviation: tuple[int, int, int] | None = None,
    seed: int | np.random.Generator = 0,
) -> Any:
    """Draw one episode: powers, load, bits and the index policy's promises.

    Args:
        scenario: a preset's name, a path, a dict with a file's keys, or a `Scenario`.
        policy: a policy's name, a `PublicPolicy`, or a function from the scenario to one.
        slots: how many to draw.
        deviation: (user, slot, level index). That user is forced to that level once, in the first
            slot from that one on where the policy asks it for another.
        seed: a seed or a generator.

    Returns:
        The Matplotlib figure.
    """
    scenario = load_scenario(scenario)
    game, policy = scenario.game, make_policy(policy, scenario)
    check_whole("slots", slots, 1, 10_000)
    if deviation:
        user, when, level = deviation
        check_whole("The deviation's slot", when, 0, slots - 1)
        check_whole("The level", level, 0, game.num_levels[check_user(user, game.num_users)] - 1)

    forced: list[int] = []

    def deviate(slot: int, states: Array, levels: Array) -> None:
        if deviation and not forced and slot >= when and levels[user, 0] != level:
            levels[user] = level
            forced.append(slot)

    steps = list(islice(rollout(game, policy, 1, generator(seed), deviate), slots))
    if deviation and not forced:
        raise SpecShareError(
            f"From slot {when} on, the policy asks user {user} for level {level} anyway. "
            "Choose another level."
        )
    picture = new_picture(scenario, slots, spare=isinstance(policy, IndexPolicy))
    picture.update(0, [(step, bool(step.distress[0])) for step in steps])
    if isinstance(policy, IndexPolicy):
        axes = picture.panels[-1]
        promises = np.hstack([step.states[:-1] for step in steps])
        for number, (row, floor) in enumerate(zip(promises, policy.floors, strict=True)):
            colour = f"C{number % 10}"
            axes.plot(row, ".-", color=colour, label=f"user {number}" if number < 6 else None)
            axes.axhline(floor, color=colour, linestyle=(number * 3, (3, 3)), linewidth=1)
        axes.plot([], [], "--", color="0.3", linewidth=1, label="floors")
        axes.set(ylabel="promise (share)", ylim=(0, None))
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.05), frameon=False)
    for when in forced:
        for axes in picture.panels:
            axes.axvspan(when - 0.5, when + 0.5, color="C3", alpha=0.15, linewidth=0)
        power = show_power(game, game.power_levels[user][level], 3)
        picture.panels[0].plot(when, user, "X", color="C3", markeredgecolor="white", markersize=9)
        title = f"{scenario.name}: user {user} is forced to power {power} in slot {when}"
        picture.panels[0].set_title(title, parse_math=False)
    return picture.figure
