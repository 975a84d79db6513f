"""The plot of one episode, and of what a single deviation changes in it."""

from copy import deepcopy
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines import IndexPolicy
from specshare_baselines._agents.teams.players import Players, PolicyOrTeam, make_players
from specshare_baselines._simulation.rollout import Seat, Step, rollout
from specshare_env import Scenario, SpecShareError
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup, resolve_policy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_user, check_whole, generator
from specshare_env._environments.render import new_picture
from specshare_env._game.stage import StageGame, show_power
from specshare_env._loading.sources import ScenarioLike
from specshare_training._plots.sending import seat_of

_MOST_SLOTS = 10_000
_MOST_USERS_IN_LEGEND = 6


class _Deviation(NamedTuple):
    user: int
    slot: int
    level: int


def _play(
    game: StageGame,
    policy: Players,
    slots: int,
    rng: np.random.Generator,
    seat: Seat | None,
    deviation: _Deviation | None = None,
) -> tuple[list[Step], _Deviation | None]:
    """Play one episode. Return its steps, and the deviation with the slot in which it happened."""
    steps: list[Step] = []
    forced = None

    def deviate(last: Step | None, states: Array, levels: Array) -> None:
        nonlocal forced
        if seat:
            seat(last, states, levels)
        is_due = deviation and not forced and len(steps) >= deviation.slot
        if deviation and is_due and levels[deviation.user, 0] != deviation.level:
            levels[deviation.user] = deviation.level
            forced = deviation._replace(slot=len(steps))

    for step in islice(rollout(game, policy, 1, rng, deviate), slots):
        steps.append(step)  # `deviate` reads the length, so the list must grow slot by slot.
    if deviation and not forced:
        raise SpecShareError(
            f"From slot {deviation.slot} on, the policy asks user {deviation.user} for power level "
            f"{deviation.level} anyway, so that is not a deviation. Choose another level."
        )
    return steps, forced


def _legend(axes: Any) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.05), frameon=False)


def _continuation_payoffs(steps: list[Step]) -> Array:
    """Return the index policy's continuation payoffs as (users, slots)."""
    return np.hstack([step.states[:-1] for step in steps])  # The last row is the active user.


def _draw_continuation_payoffs(axes: Any, policy: IndexPolicy, steps: list[Step]) -> None:
    payoffs = _continuation_payoffs(steps)
    for user, (row, floor) in enumerate(zip(payoffs, policy.floors, strict=True)):
        colour = f"C{user % 10}"
        label = f"user {user}" if user < _MOST_USERS_IN_LEGEND else None
        dashes = (user * 3, (3, 3))  # Staggered, so that equal floors are all visible.
        axes.plot(row, ".-", color=colour, label=label)
        axes.axhline(floor, color=colour, linestyle=dashes, linewidth=1)
    axes.plot([], [], "--", color="0.3", linewidth=1, label="floors")
    axes.set(ylabel="continuation payoff", ylim=(0, None))
    _legend(axes)


def _draw_penalty(axes: Any, forced: _Deviation, steps: list[Step], baseline: list[Step]) -> None:
    """Compare the deviator's continuation payoffs, and mark their difference one slot later."""
    deviating, following = (_continuation_payoffs(one)[forced.user] for one in (steps, baseline))
    axes.plot(deviating, ".-", color="C3", label="with the deviation", zorder=3)
    axes.plot(following, ".--", color="0.6", label="without it")

    after = forced.slot + 1
    if after < len(steps) and deviating[after] < following[after]:
        label = f"penalty: {following[after] - deviating[after]:.3f}"
        axes.vlines(after, deviating[after], following[after], "black", linewidth=3, label=label)
    axes.set_ylabel(f"user {forced.user}'s\ncontinuation payoff")
    _legend(axes)


def _draw_net_gain(
    axes: Any, scenario: Scenario, forced: _Deviation, steps: list[Step], baseline: list[Step]
) -> None:
    """Draw the deviator's discounted payoff so far, minus the same without the deviation."""
    user = forced.user
    deviating, following = (
        np.array([step.payoffs[user, 0] for step in one]) for one in (steps, baseline)
    )
    slots = np.arange(len(steps))
    weights = (1 - scenario.discount) * scenario.discount**slots
    net_gain = np.cumsum(weights * (deviating - following)) / scenario.game.max_payoffs[user]

    axes.plot(net_gain, color="0.2", linewidth=1, drawstyle="steps-mid")
    for heights, colour, label in (
        (net_gain.clip(min=0), "C2", "deviator is ahead"),
        (net_gain.clip(max=0), "C3", "deviator is behind"),
    ):
        axes.fill_between(slots, heights, step="mid", facecolor=colour, alpha=0.6, label=label)
    axes.set_ylabel(f"user {user}'s net gain\nso far (share)")
    _legend(axes)

    if steps[forced.slot].distress[0] == baseline[forced.slot].distress[0]:
        note = f"Unnoticed: slot {forced.slot} has the same signal without the deviation."
        box = {"facecolor": "white", "edgecolor": "0.6"}
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", fontsize=9, bbox=box)


def _mark_deviation(panels: Any, scenario: Scenario, forced: _Deviation) -> None:
    user, slot, level = forced
    for axes in panels:
        axes.axvspan(slot - 0.5, slot + 0.5, color="C3", alpha=0.15, linewidth=0)
    top = panels[0]
    top.plot(slot, user, "X", color="C3", markeredgecolor="white", markersize=9)
    power = show_power(scenario.game, scenario.game.power_levels[user][level], 3)
    title = f"{scenario.name}: user {user} deviates to power {power} in slot {slot}"
    top.set_title(title, parse_math=False)


def plot_episode(
    scenario: ScenarioLike,
    policy: PolicyOrTeam = NOT_PASSED,
    *,
    slots: int = 40,
    deviation: tuple[int, int, int] | None = None,
    deviator: Any = None,
    seed: int | np.random.Generator = 0,
) -> Any:
    """Draw one episode: the transmit powers, the interference and the distress signals.

    For the index policy, a further panel shows the continuation payoffs.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team.
        slots: the number of slots to draw.
        deviation: (user, slot, power level). The user plays that level once, in the first slot
            from that one on in which the policy asks for a different level. The figure then
            compares the user's payoff with the same episode, on the same noise, without the
            deviation.
        deviator: an agent, in any form that `evaluate` accepts, that controls the learning user
            of a single-agent task or environment.
        seed: a seed or a generator.

    Returns:
        The Matplotlib figure.
    """
    spec, policy = resolve_policy(scenario, policy)
    scenario = spec.scenario
    game = scenario.game
    players = make_players(policy, spec)
    check_whole("slots", slots, 1, _MOST_SLOTS)
    asked = _Deviation(*deviation) if deviation else None
    if asked:
        check_whole("The deviation's slot", asked.slot, 0, slots - 1)
        num_levels = game.num_levels[check_user(asked.user, game.num_users)]
        check_whole("The level", asked.level, 0, num_levels - 1)

    def new_seat() -> Seat | None:
        return None if deviator is None else seat_of(deviator, resolve_matchup(spec, None), players)

    rng = generator(seed)
    same_noise = deepcopy(rng)
    steps, forced = _play(game, players, slots, rng, new_seat(), asked)

    is_index = isinstance(players, IndexPolicy)
    picture = new_picture(scenario, slots, spare=is_index + bool(forced))
    if forced:
        baseline, _ = _play(game, players, slots, same_noise, new_seat())
        if is_index:
            _draw_penalty(picture.panels[-2], forced, steps, baseline)
        _draw_net_gain(picture.panels[-1], scenario, forced, steps, baseline)
        _mark_deviation(picture.panels, scenario, forced)
    elif isinstance(players, IndexPolicy):
        _draw_continuation_payoffs(picture.panels[-1], players, steps)
    picture.update(0, [(step, bool(step.distress[0])) for step in steps])
    return picture.figure
