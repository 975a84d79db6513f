"""The built-in scenarios.

They include the paper's parameters on the mean channel, one scenario that breaks each condition of
Theorem 1, and two sites with published radio parameters.
"""

from typing import Any


def _symmetric(users: int, cross_gain: float) -> list[list[float]]:
    """Direct gains of 1, and one cross gain (beta in the paper)."""
    return [[1.0 if i == j else cross_gain for j in range(users)] for i in range(users)]


# Both sites protect a CBRS priority licence, whose aggregate limit is -80 dBm in 10 MHz (Wireless
# Innovation Forum). Their positions and the sensor's error are ours.
_SITE = {"noise_dbm": -114, "it_limit_dbm": -80, "error_db": 1}
# Nasir and Guo, "Deep actor-critic learning for distributed power control in wireless mobile
# networks" (2020).
CELLULAR: dict[str, Any] = _SITE | {
    "power_levels_dbm": [10 + step * 28 / 6 for step in range(7)],
    "propagation": {
        "intercept_db": 128.1,
        "slope_db": 37.6,
        "min_distance": 35,
        "shadowing_db": 10,
    },
}
# Liang, Ye and Li, "Spectrum sharing in vehicular networks based on multi-agent reinforcement
# learning" (2019). Their loss to the base station serves for every link here.
_VEHICLES: dict[str, Any] = _SITE | {
    "power_levels_dbm": [5, 15, 23],
    "propagation": {"intercept_db": 128.1, "slope_db": 37.6, "shadowing_db": 8},
}

# Each preset's description, and its keys.
PRESET_KEYS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("Two users; the theorem holds", {"gains": _symmetric(2, 2)}),
    "three-users": ("Three users; the theorem holds", {"gains": _symmetric(3, 2)}),
    "five-users": (
        "Five users; the theorem holds",
        {"gains": _symmetric(5, 4), "discount": 0.95},
    ),
    "overshoot": (
        "A power level exceeds the limit, and the active user gains by using it",
        {"gains": _symmetric(2, 2), "power_levels": list(range(11))},
    ),
    "impatient": (
        "The discount factor is too low for future penalties to deter a deviation",
        {"gains": _symmetric(2, 1), "discount": 0.5},
    ),
    "weak-interference": (
        "Transmitting out of turn pays so well that no penalty is large enough",
        {"gains": _symmetric(2, 0.1), "target": [0.5, 0.5]},
    ),
    "unfair-target": (
        "User 1's target share is too small for its penalties to be enforced",
        {"gains": _symmetric(2, 1), "target": [0.9, 0.1]},
    ),
    "hidden-user": (
        "The server cannot detect user 1, but the designer assumes that it can",
        {
            "gains": _symmetric(2, 2),
            "server_gains": [1, 0],
            "max_power": 9.5,
            "target": [0.5, 0.5],
            "assumed": {"server_gains": [1, 1]},
        },
    ),
    "cellular": (
        "A site in metres and dBm: two links near one licensed receiver; the theorem holds",
        CELLULAR
        | {
            "transmitters": [[0, 0], [120, 0]],
            "receivers": [[90, 60], [20, 80]],
            "servers": [[60, 690]],
            "propagation": CELLULAR["propagation"] | {"seed": 42},
        },
    ),
    "vehicles": (
        "A site with three links and two servers; low power is hard to detect",
        _VEHICLES
        | {
            "transmitters": [[-30, -4], [4, 35], [35, 4]],
            "receivers": [[25, -4], [4, -25], [-20, 4]],
            "servers": [[260, 150], [-150, -260]],
            "propagation": _VEHICLES["propagation"] | {"seed": 433},
        },
    ),
    "fading": (
        "Like default, with Rayleigh fading in every time slot; the theorem holds",
        {"gains": _symmetric(2, 2), "fading": "rayleigh"},
    ),
}

PRESETS = tuple(PRESET_KEYS)
