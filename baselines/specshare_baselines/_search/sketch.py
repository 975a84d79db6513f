"""What a finite policy does, as a short table of the states that carry the weight."""

from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lgmres

from specshare_baselines._audit.bellman import choices_in
from specshare_baselines._audit.graph import Graph
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.following import checked_play
from specshare_env import Game, PublicPolicy, Scenario
from specshare_env.internal import Array, show_power

_MOST_ROWS, _ENOUGH, _LEAST = 10, 0.97, 0.005
_HEAVY = 0.1  # What follows such a state is shown however rare it is: it may be the threat.
_SURE, _RARE = 0.9, 0.1


class SketchRow(NamedTuple):
    """`weight` is the discounted part of the time. A next state off the table is "other"."""

    state: str
    weight: float
    play: str
    after_quiet: str
    after_distress: str


def _words(game: Game, play: Array) -> str:
    """Users who do the same are named together, and those who keep silent not at all."""
    doers: dict[str, list[str]] = {}
    for user, own in enumerate(play):
        chances = own if own.ndim else np.arange(own + 1) == own
        sending, level = chances[1:].sum(), chances[1:].argmax() + 1 if len(chances) > 1 else 0
        if sending > _RARE:
            mostly = "mostly " * bool(chances[level] < _SURE * sending)
            often = f" with chance {sending:.1f}" * bool(sending < _SURE)
            what = f"{mostly}at {show_power(game, game.power_levels[user][level], 3)}{often}"
            doers.setdefault(what, []).append(str(user))
    parts = (
        f"user {who[0]} sends {what}" if len(who) == 1 else f"users {', '.join(who)} send {what}"
        for what, who in doers.items()
    )
    return "; ".join(parts) or "all keep silent"


def _weights(distress: Array, after: Array, discount: float) -> Array:
    count = len(distress)
    moves = np.append(1 - distress, distress), (after.ravel(), np.tile(np.arange(count), 2))
    system = sparse.identity(count) - discount * sparse.csr_matrix(moves, shape=(count, count))
    start = (1 - discount) * (np.arange(count) == 0)
    return np.asarray(lgmres(system, start, rtol=1e-8, atol=0.0)[0])


def sketch(scenario: Scenario, policy: PublicPolicy) -> tuple[SketchRow, ...]:
    """The start is the first row. Empty unless the policy is given as tables.

    Two of the likely states share a row if they read the same and lead to the same rows.
    """
    if type(policy) is not FinitePolicy or not (graph := Graph(policy, scenario.discount)).closed:
        return ()
    game, after = scenario.game, graph.successors
    plays = checked_play(policy, graph.states, game)
    weights = _weights(choices_in(game, plays, 0).distress[-1], after, scenario.discount)
    likely = list(dict.fromkeys([0, *np.argsort(-weights, kind="stable")[:64].tolist()]))
    likely = [state for state in likely if weights[state] >= _LEAST / 5 or not state]
    likely = list(dict.fromkeys(likely + after[:, weights >= _HEAVY].ravel().tolist()))
    words = {state: _words(game, plays[..., state]) for state in likely}

    rows = np.full(len(weights), -1)
    rows[likely] = np.unique(list(words.values()), return_inverse=True)[1]
    while True:  # A state joins the first heavier one that it does not contradict.
        heads: list[list[int]] = []
        split = rows.copy()
        for state in likely:
            own = [rows[state], *rows[after[:, state]]]
            fits = (
                number
                for number, head in enumerate(heads)
                if all(a == b or min(a, b) < 0 for a, b in zip(own, head, strict=True))
            )
            split[state] = number = next(fits, len(heads))
            heads[number : number + 1] = [list(np.maximum(own, [*heads, own][number]))]
        is_settled, rows = len(heads) == rows.max() + 1, split
        if is_settled:
            break

    totals = np.bincount(rows[likely], weights[likely])
    shown = list(dict.fromkeys([0, *np.argsort(-totals, kind="stable").tolist()]))[:_MOST_ROWS]
    shown = shown[: np.searchsorted(totals[shown].cumsum(), _ENOUGH) + 1]
    shown = [row for row in shown if totals[row] >= _LEAST or not row]
    shown = list(dict.fromkeys(shown + rows[after[:, weights >= _HEAVY]].ravel().tolist()))
    names = dict(zip(shown, ascii_uppercase, strict=False))
    table = []
    for row, name in names.items():
        members = [state for state in likely if rows[state] == row]
        following = (names.get(side.max(), "other") for side in rows[after[:, members]])
        table.append(SketchRow(name, float(totals[row]), words[members[0]], *following))
    return tuple(table)
