"""Plot a site: its links, its servers, and the deviations that are hard to detect."""

from typing import Any

import numpy as np

from specshare_baselines._theory.equations import floors_called_for
from specshare_baselines._theory.theorem import check_incentives
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import show_power
from specshare_env._loading.sources import ScenarioLike
from specshare_training._plots.axes import literal, panels, shared_legend
from specshare_training._plots.labels import Label, fix_layout, place_labels

_MOST_LABELS = 12
_MOST_ARROWS = 24
_BEND = 0.15
_DASHED = {"linestyle": "--", "color": "tab:red"}
_ARROW = {"arrowstyle": "-|>", "shrinkA": 6, "shrinkB": 6, "connectionstyle": f"arc3,rad={_BEND}"}


def _from_above(positions: Any) -> Array:
    """Each position's x and y, without any height."""
    return np.array(positions)[:, :2]


def _users(axes: Any, senders: Array, receivers: Array, is_close: bool) -> None:
    for sender, receiver in zip(senders, receivers, strict=True):
        axes.plot(*np.transpose([sender, receiver]), color="C0", linewidth=1.5)
    size = 9 if is_close else 5
    axes.plot(*senders.T, "^", color="C0", markersize=size, label="transmitter")
    axes.plot(*receivers.T, "o", color="C0", mfc="white", markersize=size - 1, label="receiver")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.2)


def _user_labels(senders: Array, receivers: Array) -> list[Label]:
    if len(senders) > _MOST_LABELS:
        return []
    ends = {"tx": senders, "rx": receivers}
    return [
        Label(f"{end} {user}", point, "C0")
        for end, points in ends.items()
        for user, point in enumerate(points)
    ]


def _servers(axes: Any, scenario: Scenario, senders: Array) -> list[Label]:
    game = scenario.game
    channel = game._channel
    places = _from_above(scenario.servers)
    limits = channel.servers.inner_limits[:, 0]

    label = "server and its intermediate limit"
    axes.plot(*places.T, "s", color="0.15", markersize=8, label=label)

    label = "to the server that limits the user"
    for user, sender in enumerate(senders):
        loads_at_top_level = channel.loads_of(user)[:, -1]
        limiting = (loads_at_top_level / limits).argmax()
        xs, ys = np.transpose([sender, places[limiting]])
        axes.plot(xs, ys, ":", color="0.5", lw=1, label=label)
    return [
        Label(f"server {server}\n{show_power(game, limits[server])}", place, "0.15")
        for server, place in enumerate(places[:_MOST_LABELS])
    ]


def _arc(start: Array, end: Array) -> Array:
    """Return points along an arrow, which Matplotlib draws as a quadratic Bezier curve."""
    dx, dy = end - start
    control = (start + end) / 2 + _BEND * np.array([dy, -dx])
    t = np.linspace(0, 1, 16)[:, None]
    return np.asarray((1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end)


def _intrusions(
    axes: Any, senders: Array, receivers: Array, needs: Array, fair: float
) -> list[Array]:
    """Draw an arrow for each intrusion whose floor exceeds `fair`, and return their paths."""
    count = min(np.count_nonzero(needs > fair), _MOST_ARROWS)
    hardest = np.argsort(-needs, axis=None)[:count]
    actives, intruders = np.unravel_index(hardest, needs.shape)
    arrow = _ARROW | _DASHED
    ends = list(zip(senders[intruders], receivers[actives], strict=True))
    for sender, receiver in ends:
        axes.annotate("", receiver, sender, arrowprops=arrow)
    axes.plot([], [], label="interference that is hard to detect", **_DASHED)
    axes.set_title("The users" if count else "The users (every deviation is easy to detect)")
    return [_arc(sender, receiver) for sender, receiver in ends]


def _need_in_words(need: float) -> str:
    if np.isinf(need):
        return "hidden"
    return "over 99" if need > 99 else f"{need:.2f}"


def _needs(axes: Any, needs: Array, fair: float) -> None:
    users = len(needs)
    shown = np.where(np.eye(users), np.nan, needs.clip(max=2 * fair))
    axes.imshow(shown, cmap="RdBu_r", vmin=-0.6 * fair, vmax=2.6 * fair)
    axes.set(xlabel="deviating user", ylabel="active user")
    axes.set_title("Floor needed to deter each deviation")
    axes.grid(False)
    if users <= _MOST_LABELS:
        axes.set(xticks=range(users), yticks=range(users))
        for (active, intruder), need in np.ndenumerate(needs):
            if active != intruder:
                words = _need_in_words(need)
                size = min(11, 48 / users)
                axes.text(intruder, active, words, ha="center", va="center", size=size)


def plot_site(scenario: ScenarioLike) -> Any:
    """Plot a map of a site, and the floor needed to deter each user from transmitting out of turn.

    A red arrow from a transmitter to another user's receiver marks a deviation that is hard to
    detect, meaning that its floor is larger than an equal share, 1 / N.

    Args:
        scenario: a scenario with positions, or anything that `load_scenario` turns into one.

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
    server_labels = _servers(whole, scenario, senders) if scenario.servers else []
    whole.set_title("The site")
    _users(close, senders, receivers, is_close=True)
    arrows = _intrusions(close, senders, receivers, needs, fair)
    _needs(matrix, needs, fair)

    verdict = "holds" if theorem.holds else f"fails ({', '.join(theorem.reasons)})"
    figure.suptitle(literal(f"{scenario.name}: Theorem 1 {verdict}"))
    shared_legend(figure, columns=5)

    fix_layout(figure)
    place_labels(whole, server_labels, curves=[])
    place_labels(close, _user_labels(senders, receivers), arrows)
    return figure
