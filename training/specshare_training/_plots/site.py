"""The map of a site: its links, its servers, and the intrusions that are hard to detect."""

from typing import Any

import numpy as np

from specshare_baselines._theory.equations import floors_called_for
from specshare_baselines._theory.theorem import check_incentives
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._arguments.loading import ScenarioLike
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import channel_of, show_power
from specshare_training._plots.axes import literal, panels, shared_legend

_MOST_LABELS = 12
_MOST_ARROWS = 24
_DASHED = {"linestyle": "--", "color": "tab:red"}
_ARROW = {"arrowstyle": "-|>", "shrinkA": 6, "shrinkB": 6, "connectionstyle": "arc3,rad=0.15"}


def _from_above(positions: Any) -> Array:
    """Each position's x and y, without any height."""
    return np.array(positions)[:, :2]


def _label(axes: Any, words: str, point: Array, colour: str) -> None:
    axes.annotate(
        words,
        point,
        xytext=(0, 9),
        textcoords="offset points",
        annotation_clip=True,
        ha="center",
        fontsize=9,
        color=colour,
    )


def _users(axes: Any, senders: Array, receivers: Array, is_close: bool) -> None:
    for user, (sender, receiver) in enumerate(zip(senders, receivers, strict=True)):
        axes.plot(*np.transpose([sender, receiver]), color="C0", linewidth=1.5)
        if is_close and len(senders) <= _MOST_LABELS:
            _label(axes, f"tx {user}", sender, "C0")
            _label(axes, f"rx {user}", receiver, "C0")
    size = 9 if is_close else 5
    axes.plot(*senders.T, "^", color="C0", markersize=size, label="transmitter")
    axes.plot(*receivers.T, "o", color="C0", mfc="white", markersize=size - 1, label="its receiver")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.2)


def _servers(axes: Any, scenario: Scenario, senders: Array) -> None:
    game = scenario.game
    channel = channel_of(game)
    places = _from_above(scenario.servers)
    limits = channel.servers.inner_limits[:, 0]

    label = "server, with its inner limit"
    axes.plot(*places.T, "s", color="0.15", markersize=8, label=label)
    for server, place in enumerate(places[:_MOST_LABELS]):
        limit = show_power(game, limits[server])
        _label(axes, f"server {server}\n{limit}", place, "0.15")

    label = "to the server that limits it"
    for user, sender in enumerate(senders):
        loads_at_top_level = channel.loads_of(user)[:, -1]
        limiting = (loads_at_top_level / limits).argmax()
        xs, ys = np.transpose([sender, places[limiting]])
        axes.plot(xs, ys, ":", color="0.5", lw=1, label=label)


def _intrusions(axes: Any, senders: Array, receivers: Array, needs: Array, fair: float) -> None:
    """An arrow for each of the intrusions that need most, of those over a fair share."""
    count = min(np.count_nonzero(needs > fair), _MOST_ARROWS)
    hardest = np.argsort(-needs, axis=None)[:count]
    actives, intruders = np.unravel_index(hardest, needs.shape)
    arrow = _ARROW | _DASHED
    for active, intruder in zip(actives, intruders, strict=True):
        axes.annotate("", receivers[active], senders[intruder], arrowprops=arrow)
    axes.plot([], [], label="an intrusion that is hard to detect", **_DASHED)
    axes.set_title("The users" if count else "The users: no intrusion is hard to detect")


def _need_in_words(need: float) -> str:
    if np.isinf(need):
        return "unseen"
    return "over 99" if need > 99 else f"{need:.2f}"


def _needs(axes: Any, needs: Array, fair: float) -> None:
    users = len(needs)
    shown = np.where(np.eye(users), np.nan, needs.clip(max=2 * fair))
    axes.imshow(shown, cmap="RdBu_r", vmin=-0.6 * fair, vmax=2.6 * fair)
    axes.set(xlabel="intruder", ylabel="in the slot of")
    axes.set_title("The share that deters each intrusion")
    axes.grid(False)
    if users <= _MOST_LABELS:
        axes.set(xticks=range(users), yticks=range(users))
        for (active, intruder), need in np.ndenumerate(needs):
            if active != intruder:
                words = _need_in_words(need)
                size = min(11, 48 / users)
                axes.text(intruder, active, words, ha="center", va="center", size=size)


def plot_site(scenario: ScenarioLike) -> Any:
    """Draw a site from above, with the intrusions whose floor is over an equal share.

    Args:
        scenario: one with positions.

    Returns:
        The Matplotlib figure.
    """
    scenario = load_scenario(scenario)
    if not scenario.receivers:
        raise SpecShareError(
            f"A map needs positions, and {scenario.name} has only gains. Give transmitters, "
            "receivers and servers, as `specshare scenarios cellular` shows."
        )
    senders = _from_above(scenario.transmitters)
    receivers = _from_above(scenario.receivers)
    theorem = check_incentives(scenario)
    fair = 1 / scenario.num_users
    needs = floors_called_for(theorem.false_alarms, theorem.deviation_benefit, scenario.margin)

    figure, [[whole, close, matrix]] = panels(1, 3, 12.5, 4.6)
    _users(whole, senders, receivers, is_close=False)
    if scenario.servers:
        _servers(whole, scenario, senders)
    whole.set_title("The site")
    _users(close, senders, receivers, is_close=True)
    _intrusions(close, senders, receivers, needs, fair)
    _needs(matrix, needs, fair)

    verdict = "holds" if theorem.holds else f"fails ({', '.join(theorem.reasons)})"
    figure.suptitle(literal(f"{scenario.name}: Theorem 1 {verdict}"))
    shared_legend(figure, columns=5)
    return figure
