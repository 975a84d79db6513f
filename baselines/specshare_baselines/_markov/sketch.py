"""What a finite policy does, as a short table of the states that carry the weight.

Each state is weighed by the discounted time spent in it. The likely ones are grouped into rows by
what the users do there, and a row is split until its states agree on the rows that follow, as when
an automaton is minimised. The heaviest rows are shown.
"""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.report import Table
from specshare_baselines._markov.chain import chain_of, state_weights
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame, show_power

_MOST_STATES = 64
_MOST_ROWS = 10
_ENOUGH = 0.97  # Rows are shown until they carry this much of the weight.
_LEAST_ROW = 0.005
_LEAST_STATE = _LEAST_ROW / 5
_NO_ROW = -1  # The row of a state that is too rare to have one.
_HEAVY = 0.1  # What follows such a state is shown however rare it is: it may be the threat.
_SURE, _RARE = 0.9, 0.1


class SketchRow(NamedTuple):
    """`weight` is the discounted fraction of the time. An unlisted next state is "other"."""

    state: str
    weight: float
    play: str
    after_quiet: str
    after_distress: str


def sketch_table(states: Sequence[SketchRow]) -> Table:
    rows = [("State", "Weight", "Play", "After quiet", "After distress")]
    for state, weight, play, after_quiet, after_distress in states:
        rows.append((state, f"{weight:.0%}", play, after_quiet, after_distress))
    return Table(rows, is_prose=True)


def _sending(game: StageGame, user: int, play: Array) -> str | None:
    """How a user sends, from its level or its probabilities; None if it hardly ever does."""
    chances = play
    if not play.ndim:  # A single level has chance 1.
        chances = np.arange(int(play) + 1) == play
    sending = chances[1:].sum()  # Level 0 is silence.
    if not sending > _RARE:
        return None

    level = chances[1:].argmax() + 1
    words = f"at {show_power(game, game.power_levels[user][level], 3)}"
    if chances[level] < _SURE * sending:
        words = f"mostly {words}"
    if sending < _SURE:
        words = f"{words} with chance {sending:.1f}"
    return words


def play_in_words(game: StageGame, play: Array) -> str:
    """Users who do the same are named together, and those who keep silent not at all."""
    doers: dict[str, list[str]] = {}
    for user, own in enumerate(play):
        what = _sending(game, user, own)
        if what:
            doers.setdefault(what, []).append(str(user))

    parts = []
    for what, who in doers.items():
        if len(who) == 1:
            parts.append(f"user {who[0]} sends {what}")
        else:
            parts.append(f"users {', '.join(who)} send {what}")
    return "; ".join(parts) or "all keep silent"


def _distinct(numbers: list[int]) -> list[int]:
    return list(dict.fromkeys(numbers))


def _heaviest_first(weights: Array) -> list[int]:
    order: list[int] = np.argsort(-weights, kind="stable").tolist()
    return order


def _likely_states(weights: Array, after_heavy: Array) -> list[int]:
    """The start, the heaviest states, and whatever follows a heavy one."""
    heaviest = _heaviest_first(weights)[:_MOST_STATES]
    likely = [state for state in heaviest if weights[state] >= _LEAST_STATE]
    return _distinct([0, *likely, *after_heavy.tolist()])


def _agree(first: Array, second: Array) -> bool:
    """Whether two lists of rows are the same wherever both have a row."""
    return all(a == b or _NO_ROW in (a, b) for a, b in zip(first, second, strict=True))


def _split_rows(rows: Array, likely: list[int], after: Array) -> Array:
    """One round of splitting: a state joins the first heavier one that it does not contradict."""
    split = rows.copy()
    signatures: list[Array] = []  # For each new row: its old row, and the two that follow.
    for state in likely:
        own = np.append(rows[state], rows[after[:, state]])
        for row, signature in enumerate(signatures):
            if _agree(own, signature):
                split[state] = row
                signatures[row] = np.maximum(own, signature)  # This fills in missing rows.
                break
        else:
            split[state] = len(signatures)
            signatures.append(own)
    return split


def _rows(words: dict[int, str], after: Array) -> Array:
    """The row of every state, from the words for the likely ones."""
    likely = list(words)
    _, by_words = np.unique(list(words.values()), return_inverse=True)
    rows: Array = np.full(after.shape[1], _NO_ROW)
    rows[likely] = by_words
    while True:
        split = _split_rows(rows, likely, after)
        if split.max() == rows.max():
            return split
        rows = split


def _shown_rows(totals: Array, after_heavy: Array) -> list[int]:
    """The start's row, the heaviest rows, and the rows that follow a heavy state."""
    heaviest = _distinct([0, *_heaviest_first(totals)])[:_MOST_ROWS]
    enough = np.searchsorted(totals[heaviest].cumsum(), _ENOUGH) + 1
    shown = [row for row in heaviest[:enough] if totals[row] >= _LEAST_ROW]
    return _distinct([0, *shown, *after_heavy.tolist()])


def every_state(scenario: Scenario, policy: FinitePolicy) -> tuple[SketchRow, ...]:
    """A row for each state of a small policy, under the number that it has in its tables."""
    plays = policy.plays
    successors = policy.successors
    distress = scenario.game.outcome(plays.T).distress_probability
    weights = state_weights(distress, successors.T, scenario.discount, is_exact=True)
    rows = []
    for state, (after_quiet, after_distress) in enumerate(successors):
        play = play_in_words(scenario.game, plays[state])
        weight = float(weights[state])
        rows.append(SketchRow(str(state), weight, play, str(after_quiet), str(after_distress)))
    return tuple(rows)


def sketch(scenario: Scenario, policy: PublicPolicy) -> tuple[SketchRow, ...]:
    """The start is the first row. Empty unless the policy is given as tables.

    Two of the likely states share a row if they read the same and lead to the same rows.
    """
    if type(policy) is not FinitePolicy:
        return ()
    chain = chain_of(scenario, policy)
    if chain is None:
        return ()

    after = chain.successors
    weights = state_weights(chain.distress, after, scenario.discount)
    after_heavy = after[:, weights >= _HEAVY].ravel()

    likely = _likely_states(weights, after_heavy)
    words = {state: play_in_words(scenario.game, chain.plays[..., state]) for state in likely}
    rows = _rows(words, after)
    totals = np.bincount(rows[likely], weights[likely])
    shown = _shown_rows(totals, rows[after_heavy])
    names = dict(zip(shown, ascii_uppercase, strict=False))

    table = []
    for row, name in names.items():
        members = [state for state in likely if rows[state] == row]
        quiet_row, distress_row = rows[after[:, members]].max(axis=1)
        table.append(
            SketchRow(
                state=name,
                weight=float(totals[row]),
                play=words[members[0]],
                after_quiet=names.get(quiet_row, "other"),
                after_distress=names.get(distress_row, "other"),
            )
        )
    return tuple(table)
