"""The plot of one episode."""

from itertools import islice
from typing import Any

import numpy as np

from specshare_baselines import IndexPolicy
from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._simulation.rollout import rollout
from specshare_env import SpecShareError
from specshare_env._arguments.loading import ScenarioLike
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup, resolve_policy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_user, check_whole, generator
from specshare_env._environments.render import new_picture
from specshare_env._game.stage import StageGame, show_power
from specshare_training._plots.sending import seat_of

_MOST_SLOTS = 10_000
_MOST_USERS_IN_LEGEND = 6


def _draw_promises(axes: Any, policy: IndexPolicy, states: list[Array]) -> None:
    promises = np.hstack([state[:-1] for state in states])  # The last row is no promise.
    for user, (row, floor) in enumerate(zip(promises, policy.floors, strict=True)):
        colour = f"C{user % 10}"
        label = f"user {user}" if user < _MOST_USERS_IN_LEGEND else None
        dashes = (user * 3, (3, 3))  # Staggered, so that equal floors all show.
        axes.plot(row, ".-", color=colour, label=label)
        axes.axhline(floor, color=colour, linestyle=dashes, linewidth=1)
    axes.plot([], [], "--", color="0.3", linewidth=1, label="floors")
    axes.set(ylabel="promise (share)", ylim=(0, None))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.05), frameon=False)


def _mark_deviation(
    all_axes: Any, name: str, game: StageGame, user: int, slot: int, level: int
) -> None:
    for axes in all_axes:
        axes.axvspan(slot - 0.5, slot + 0.5, color="C3", alpha=0.15, linewidth=0)
    top = all_axes[0]
    top.plot(slot, user, "X", color="C3", markeredgecolor="white", markersize=9)
    power = show_power(game, game.power_levels[user][level], 3)
    title = f"{name}: user {user} is forced to power {power} in slot {slot}"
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
    """Draw one episode: powers, load, bits and the index policy's promises.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team.
        slots: how many to draw.
        deviation: (user, slot, level index). That user is forced to that level once, in the first
            slot from that one on where the policy asks it for another.
        deviator: an agent, as `evaluate` takes, that plays for the user of a task or of a
            deviator's environment.
        seed: a seed or a generator.
    Returns:
        The Matplotlib figure.
    """
    spec, policy = resolve_policy(scenario, policy)
    scenario = spec.scenario
    game = scenario.game
    policy = make_players(policy, spec)
    check_whole("slots", slots, 1, _MOST_SLOTS)
    if deviation:
        user, when, level = deviation
        check_whole("The deviation's slot", when, 0, slots - 1)
        num_levels = game.num_levels[check_user(user, game.num_users)]
        check_whole("The level", level, 0, num_levels - 1)

    seat = None if deviator is None else seat_of(deviator, resolve_matchup(spec, None), policy)
    steps: list[Any] = []
    forced: list[int] = []

    def deviate(last: Any, states: Array, levels: Array) -> None:
        if seat:
            seat(last, states, levels)
        if deviation and not forced and len(steps) >= when and levels[user, 0] != level:
            levels[user] = level
            forced.append(len(steps))

    for step in islice(rollout(game, policy, 1, generator(seed), deviate), slots):
        steps.append(step)
    if deviation and not forced:
        raise SpecShareError(
            f"From slot {when} on, the policy asks user {user} for level {level} anyway. "
            "Choose another level."
        )

    picture = new_picture(scenario, slots, spare=isinstance(policy, IndexPolicy))
    picture.update(0, [(step, bool(step.distress[0])) for step in steps])
    if isinstance(policy, IndexPolicy):
        _draw_promises(picture.panels[-1], policy, [step.states for step in steps])
    for slot in forced:
        _mark_deviation(picture.panels, scenario.name, game, user, slot, level)
    return picture.figure
