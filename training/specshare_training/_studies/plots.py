"""The frontier's picture, and the picture of one episode."""

from itertools import groupby, islice
from typing import Any

import numpy as np

from specshare_baselines import IndexPolicy, make_policy
from specshare_baselines.internal import PolicyLike, generator, rollout
from specshare_env import SpecShareError, load_scenario
from specshare_env.internal import (
    Array,
    ScenarioLike,
    Slot,
    check_action,
    check_user,
    check_whole,
    new_picture,
    show_power,
)
from specshare_training._studies.frontier import PARAMETERS, Frontier


def plot_frontier(frontier: Frontier) -> Any:
    """A Matplotlib figure: the certified gain, the learned gains, and the theorem's boundary."""
    from specshare_training._basics.axes import literal, panels

    figure, [[axes]] = panels(1, 1, 7.2, 4)
    values = [point.value for point in frontier.certified]
    low, high = np.array([point.gain or (np.nan, np.nan) for point in frontier.certified]).T
    axes.plot(values, (low + high) / 2, color="C0", linewidth=2, label="certified best response")
    axes.fill_between(values, low, high, color="C0", alpha=0.25, linewidth=0)
    if frontier.learned:
        seeds = len({point.seed for point in frontier.learned})
        axes.errorbar(
            [point.value for point in frontier.learned],
            [point.gain for point in frontier.learned],
            [point.gain_interval.width / 2 for point in frontier.learned],
            fmt="o",
            color="C1",
            markerfacecolor="none",
            capsize=3,
            label=f"{frontier.algo.upper()}, {seeds} seed{'s' * (seeds > 1)}, 95% intervals",
        )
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
    """A Matplotlib figure of one episode: powers, load, bits and the index policy's promises.

    `deviation` is (user, slot, level index): that user is forced to that level once, in the
    first slot from that one on where the policy asks it for another.
    """
    scenario = load_scenario(scenario)
    game, policy = scenario.game, make_policy(policy, scenario)
    check_whole("slots", slots, 1, 10_000)
    if deviation:
        user, when, level = deviation
        check_whole("The deviation's slot", when, 0, slots - 1)
        check_action(level, game.num_levels[check_user(user, game.num_users)], f"user {user}")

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
    picture.update(0, [(Slot.of(step.outcome), bool(step.distress[0])) for step in steps])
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
        picture.panels[0].set_title(
            f"{scenario.name}: user {user} is forced to power {power} in slot {when}",
            parse_math=False,
        )
    return picture.figure
