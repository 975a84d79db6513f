"""The presets: the paper's parameters on the mean channel, and one way to break each condition."""

from typing import Any


def symmetric_gains(users: int, cross_gain: float) -> list[list[float]]:
    """Direct gains of 1, and one cross gain (beta in the paper)."""
    return [[1.0 if i == j else cross_gain for j in range(users)] for i in range(users)]


PRESET_KEYS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("Two users; the theorem holds", {"gains": symmetric_gains(2, 2)}),
    "three-users": ("Three users; the theorem holds", {"gains": symmetric_gains(3, 2)}),
    "five-users": (
        "Five users; the theorem holds",
        {"gains": symmetric_gains(5, 4), "discount": 0.95},
    ),
    "overshoot": (
        "A level above the limit: the active user gains by raising distress",
        {"gains": symmetric_gains(2, 2), "power_levels": list(range(11))},
    ),
    "impatient": (
        "The discount is too low for later fines to deter",
        {"gains": symmetric_gains(2, 1), "discount": 0.5},
    ),
    "weak-interference": (
        "Sending out of turn pays so well that the floors do not fit",
        {"gains": symmetric_gains(2, 0.1), "target": [0.5, 0.5]},
    ),
    "unfair-target": (
        "User 1 is promised less than its floor",
        {"gains": symmetric_gains(2, 1), "target": [0.9, 0.1]},
    ),
    "hidden-user": (
        "The server cannot hear user 1, though the designer assumes it can",
        {
            "gains": symmetric_gains(2, 2),
            "server_gains": [1, 0],
            "max_power": 9.5,
            "target": [0.5, 0.5],
            "assumed": {"server_gains": [1, 1]},
        },
    ),
}

PRESETS = tuple(PRESET_KEYS)
