"""The public states that the users' tables are written on.

A state is a phase of a cycle, and a count of the slots since the last distress. A quiet slot moves
the cycle on, and distress holds it up for a few slots. Those either stay with the same phase, or
belong to nobody. The states say nothing of who sends, or how loudly: the users learn that.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from specshare_env.internal import Array

NOBODY = -1
_EXTRA_PHASES = (0, 1, 2)  # With more phases than users, the turns can be unequal.
_DELAYS = ((1, True), (2, True), (3, True), (1, False), (2, False))


class Cycle(NamedTuple):
    """Each state's phase, and its next state after quiet and after distress. State 0 is first."""

    phases: Array
    successors: Array


def _cycle(phases: int, delay: int, stays: bool) -> Cycle:
    width = delay + (not stays)
    phase, left = np.divmod(np.arange(phases * width), width)
    quiet = np.where(left > (not stays), phase * width + left - 1, (phase + 1) % phases * width)
    is_pause = (left > 0) & (not stays)  # In a pause, the bit does not matter.
    distress = np.where(is_pause, quiet, phase * width + width - 1)
    return Cycle(np.where(is_pause, NOBODY, phase), np.column_stack([quiet, distress]))


def cycles(phases: int) -> list[Cycle]:
    """Those that the epochs go through, in order."""
    return [_cycle(phases + extra, *delay) for extra, delay in product(_EXTRA_PHASES, _DELAYS)]
