"""The noisy prisoner's dilemma, whose equilibria can be derived by hand.

A defection gains (1 - d) now. Cooperating is worth D more than defecting, with D = 2 (1 - d) / (1 -
d p) under grim trigger, and D = 2 (1 - d) / (1 - d (p - r)) if players follow the last signal. They
cooperate if d (p - q) D >= 1 - d, and carry out a punishment that can end if d (q - r) D <= 1 - d.
"""

import runpy
from pathlib import Path

import pytest

GAME = runpy.run_path(Path(__file__).parents[3] / "examples" / "prisoners_dilemma.py")
P, Q, R = 0.8, 0.4, 0.0888


@pytest.mark.parametrize(
    ("policy", "boundary", "verdicts"),
    [
        ("GRIM_TRIGGER", 1 / (3 * P - 2 * Q), [False, True]),
        ("LAST_SIGNAL", 1 / (3 * P - 2 * Q - R), [False, True]),
        ("LAST_SIGNAL", 1 / (P + 2 * Q - 3 * R), [True, False]),
    ],
)
def test_the_verdict_flips_where_the_algebra_says(policy, boundary, verdicts):
    sides = boundary - 1e-4, boundary + 1e-4
    assert [GAME["is_equilibrium"](GAME[policy], discount) for discount in sides] == verdicts
