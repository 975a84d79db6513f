"""Plots of agents: a deviator's regret, a finite-state policy as a graph, and cross-play."""

from typing import Any

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_baselines._agents.extraction.extract import extract
from specshare_baselines._agents.teams.players import PolicyOrTeam
from specshare_baselines._markov.chain import chain_of
from specshare_baselines._markov.sketch import play_in_words
from specshare_env import SpecShareError
from specshare_env._arguments.resolving import resolve_policy
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame
from specshare_env._loading.sources import ScenarioLike
from specshare_training._evaluation.cross_play import CrossPlay
from specshare_training._evaluation.deviation import Probe
from specshare_training._plots.axes import literal, panels

_MOST_BARS = 10
_MOST_NODES = 16
_NODE_RADIUS = 0.16
_BITS = (("quiet", "0.25", "-"), ("distress", "C3", "--"))  # A name, a colour and a line.


def plot_regret(probe: Probe) -> Any:
    """Plot the actions that contribute most to a deviator's regret on a single-agent task.

    Args:
        probe: the result of `evaluate` or `probe`.

    Returns:
        The Matplotlib figure.
    """
    if probe.regret is None:
        raise SpecShareError(
            "Regret is defined only for the single-agent tasks. Evaluate on an id such as "
            "SpecShare/TurnsEasy-v1."
        )
    shown = probe.regret_parts[:_MOST_BARS]
    labels = [
        f"level {part.level} instead of {part.best_level}\nstate {part.state}: {part.situation}"
        for part in shown
    ]
    regrets = [part.regret for part in shown]
    if rest := probe.regret_parts[_MOST_BARS:]:
        labels.append(f"{len(rest)} smaller parts")
        regrets.append(sum(part.regret for part in rest))

    figure, [[axes]] = panels(1, 1, 9, 1.4 + 0.48 * len(labels))
    bars = axes.barh(range(len(labels)), regrets, color="C0")
    axes.bar_label(bars, [f"{regret / probe.regret:.0%}" for regret in regrets], padding=3)
    axes.set_yticks(range(len(labels)), labels, fontsize=8.5)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.grid(False, axis="y")
    axes.set_xlabel("regret (share lost relative to the best response)")
    figure.suptitle(
        literal(f"{probe.scenario}: score {probe.score:.3f}, regret {probe.regret:.4f}")
    )
    return figure


def _colour_of(play: Array) -> str:
    """A lone sender's own colour, or grey."""
    senders = np.flatnonzero(play if play.ndim == 1 else play[:, 0] < 0.5)
    return f"C{senders[0] % 10}" if len(senders) == 1 else "0.5"


def _draw_move(axes: Any, start: Array, end: Array, bit: int) -> None:
    from matplotlib.patches import Circle, FancyArrowPatch

    _, colour, line = _BITS[bit]
    style: dict[str, Any] = {"color": colour, "linestyle": line, "linewidth": 1.2, "zorder": 1}
    if np.array_equal(start, end):  # A loop, on the outside of the ring.
        outwards = np.exp(1j * (np.arctan2(start[1], start[0]) + 0.9 * bit - 0.45))
        centre = start + 1.1 * _NODE_RADIUS * np.array([outwards.real, outwards.imag])
        axes.add_patch(Circle(tuple(centre), 0.55 * _NODE_RADIUS, fill=False, **style))
        return
    node = Circle(tuple(end), 1.05 * _NODE_RADIUS, transform=axes.transData)
    bend = f"arc3,rad={0.12 + 0.14 * bit}"
    arrow: dict[str, Any] = {
        "arrowstyle": "-|>",
        "mutation_scale": 14,
        "connectionstyle": bend,
        "patchB": node,
    }
    axes.add_patch(FancyArrowPatch(tuple(start), tuple(end), **arrow, **style))


def _draw_state(
    axes: Any, place: Array, name: str, weight: float, play: Array, game: StageGame
) -> None:
    from matplotlib.patches import Circle

    centre = tuple(place)
    colour = _colour_of(play)
    axes.add_patch(Circle(centre, _NODE_RADIUS, facecolor="white", edgecolor=colour, linewidth=2.5))
    axes.text(*place, f"{name}\n{weight:.0%}", ha="center", va="center", fontsize=9, zorder=3)
    axes.plot([], [], "o", color=colour, label=f"{name}: {play_in_words(game, play)}")


def plot_policy(scenario: ScenarioLike, policy: PolicyOrTeam) -> Any:
    """Plot a finite-state policy as a graph, with the discounted fraction of time in each state.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset name or an environment id.
        policy: a policy with finitely many states, or a team, whose extracted automaton is plotted.
            At most 16 states are shown: the initial state and the most visited ones.

    Returns:
        The Matplotlib figure.
    """
    spec, policy = resolve_policy(scenario, policy)
    tables = policy if isinstance(policy, FinitePolicy) else extract(spec, policy).policy
    chain = chain_of(spec.scenario, tables)
    if chain is None:
        raise SpecShareError("This policy has too many states to draw. Draw a smaller one.")
    weights = chain.weights(spec.scenario.discount)
    heaviest = np.argsort(-weights[1:], kind="stable")[: _MOST_NODES - 1] + 1
    shown = [0, *sorted(heaviest.tolist())]

    # The states lie on a ring, clockwise from the start at the top.
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(shown)) / len(shown)
    radius = max(0.6, 0.085 * len(shown))
    places = dict(
        zip(shown, radius * np.column_stack([np.cos(angles), np.sin(angles)]), strict=True)
    )

    figure, [[axes]] = panels(1, 1, 11, 6)
    for state, place in places.items():
        for bit, following in enumerate(chain.successors[:, state].tolist()):
            if following in places:
                _draw_move(axes, place, places[following], bit)
    for state, place in places.items():
        name = str(chain.states[-1, state])
        _draw_state(axes, place, name, weights[state], chain.plays[..., state], spec.scenario.game)
    for name, colour, line in _BITS:
        axes.plot([], [], color=colour, linestyle=line, label=f"after {name}")

    reach = radius + 2 * _NODE_RADIUS
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.axis("off")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    title = f"{spec.scenario.name}: the initial state is 0"
    if len(shown) < len(weights):
        part = f"{len(shown)} of {len(weights)} states, with {weights[shown].sum():.0%} of the time"
        title += f". Shown: {part}"
    figure.suptitle(literal(title))
    return figure


def plot_cross_play(result: CrossPlay) -> Any:
    """Plot the efficiency of every pair of teams as a heat map.

    Args:
        result: the result of `cross_play`.

    Returns:
        The Matplotlib figure.
    """
    count = len(result.names)
    side = 2.6 + 0.55 * count
    figure, [[axes]] = panels(1, 1, side + 1.4, side)
    top = max(1.0, result.efficiency.max())
    image = axes.imshow(result.efficiency, vmin=0, vmax=top, cmap="viridis")
    for (row, column), value in np.ndenumerate(result.efficiency):
        ink = "black" if value > 0.6 * top else "white"
        axes.text(column, row, f"{value:.2f}", ha="center", va="center", color=ink)

    names = [literal(name) for name in result.names]
    axes.set_xticks(range(count), names, rotation=30, ha="right")
    axes.set_yticks(range(count), names)
    axes.set(xlabel="team of the other users", ylabel="team of one user")
    axes.set_title(literal(f"Cross-play on {result.scenario}"))
    axes.grid(False)
    figure.colorbar(image, label="efficiency: sum of shares")
    return figure
