"""Place text labels next to points, clear of a plot's lines, markers and other labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array

# All lengths are in typographic points, so the result does not depend on the resolution.
_GAPS = np.arange(7, 120, 4)  # Between a point and its label, in the order tried.
_LONGEST_WITHOUT_LEADER = 16
_CLEARANCE = 3
_MARKER_RADIUS = 3
_ANGLES = np.pi / 2 + np.linspace(0, 2 * np.pi, 24, endpoint=False)  # From straight above.
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_LEADER = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 4}


class Label(NamedTuple):
    text: str
    point: Array  # In data coordinates.
    colour: str


def fix_layout(figure: Any) -> None:
    """Lay the figure out and freeze it, so that labels stay where `place_labels` puts them."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def _along(corners: Array) -> Array:
    """Return points along a polyline, at most one unit apart."""
    lengths = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    steps = np.linspace(0, lengths[-1], int(lengths[-1]) + 2)
    return np.column_stack([np.interp(steps, lengths, side) for side in corners.T])


def _count_inside(points: Array, centres: Array, halves: Array) -> Array:
    """Count the points in each box, with a clearance. The last two axes are (points, 2)."""
    is_inside = (np.abs(points - centres) < halves + _CLEARANCE).all(axis=-1)
    return np.asarray(is_inside.sum(axis=-1))


def _free_place(
    point: Array, half: Array, ink: Array, placed: list[tuple[Array, Array]], frame: Array
) -> tuple[Array, float]:
    """Return the centre of the nearest free box of half-size `half`, and its gap to `point`.

    A place is free if the box covers no point of `ink`, and the way to it crosses none of the
    `placed` boxes. If no place is free, the one with the fewest collisions is returned.
    """
    to_edge = 1 / (np.abs(_DIRECTIONS) / half).max(axis=1, keepdims=True)
    least, best = np.inf, (point, 0.0)
    for gap in _GAPS:
        centres = point + _DIRECTIONS * (gap + to_edge)
        collisions = _count_inside(ink, centres[:, None], half)
        if gap > _LONGEST_WITHOUT_LEADER:
            leaders = point + _DIRECTIONS[:, None] * np.arange(_GAPS[0], gap)[:, None]
            collisions += sum(_count_inside(leaders, *box) for box in placed)
        is_framed = ((centres - half > frame[0]) & (centres + half < frame[1])).all(axis=1)
        collisions[~is_framed] = len(ink)
        if collisions.min() < least:
            least, best = collisions.min(), (centres[collisions.argmin()], float(gap))
        if least == 0:
            break
    return best


def place_labels(axes: Any, labels: Sequence[Label], curves: Sequence[Array]) -> None:
    """Annotate each point, avoiding the lines of `axes` and the `curves` in data coordinates.

    Call `fix_layout` first. A label that ends up far from its point gets a leader line.
    """
    per_pixel = 72 / axes.figure.dpi

    def on_page(points: Array) -> Array:
        return np.asarray(axes.transData.transform(points) * per_pixel)

    drawn = [_along(on_page(curve)) for curve in curves]
    for line in axes.lines:
        if len(points := line.get_xydata()) == 0:
            continue
        if line.get_linestyle() == "None":
            outlines = on_page(points)[:, None] + _MARKER_RADIUS * _DIRECTIONS
            drawn.append(outlines.reshape(-1, 2))
        else:
            drawn.append(_along(on_page(points)))
    frame = axes.bbox.get_points() * per_pixel

    placed: list[tuple[Array, Array]] = []
    for text, point, colour in labels:
        style = {"ha": "center", "va": "center", "fontsize": 9, "color": colour}
        label = axes.annotate(text, point, (0, 0), textcoords="offset points", **style)
        half = label.get_window_extent().size * per_pixel / 2
        anchor = on_page(point)
        centre, gap = _free_place(anchor, half, np.vstack(drawn), placed, frame)
        placed.append((centre, half))
        label.set_position(centre - anchor)
        outline = centre + half * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1], [-1, -1]])
        drawn.append(_along(outline))

        if gap > _LONGEST_WITHOUT_LEADER:
            edge = anchor + (centre - anchor) * gap / np.linalg.norm(centre - anchor)
            axes.annotate("", point, edge - anchor, textcoords="offset points", arrowprops=_LEADER)
            drawn.append(_along(np.array([anchor, edge])))
