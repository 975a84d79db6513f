"""Sites drawn at random."""

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, check_whole, generator
from specshare_env._basics.limits import MAX_SERVERS, MAX_USERS
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.presets import CELLULAR

_DRAWS = 200


def _ring(rng: np.random.Generator, count: int, near: float, far: float) -> Array:
    """Points spread evenly over the area between two radii, in whole metres."""
    radii = np.sqrt(rng.uniform(near**2, far**2, count))
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]).round()


def random_site(rng: np.random.Generator | int = 0, users: int = 2, servers: int = 1) -> Scenario:
    """Draw a random site with the radio parameters of the `cellular` preset.

    Args:
        rng: a NumPy generator or a seed.
        users: the number of users. Transmitters lie within 75 m of the centre, and each receiver is
            35 to 120 m from its transmitter.
        servers: the number of servers. Each lies 300 to 700 m from the centre.

    Returns:
        A scenario in which every user has a usable power level.
    """
    rng = generator(rng)
    check_whole("users", users, 1, MAX_USERS)
    check_whole("servers", servers, 1, MAX_SERVERS)

    min_share = min(0.1, 0.5 / users)
    for _ in range(_DRAWS):
        senders = _ring(rng, users, near=0, far=75)
        keys = CELLULAR | {
            "transmitters": senders,
            "receivers": senders + _ring(rng, users, near=35, far=120),
            "servers": _ring(rng, servers, near=300, far=700),
            "propagation": CELLULAR["propagation"] | {"seed": int(rng.integers(2**31))},
        }
        try:
            return Scenario(name="random-site", min_share=min_share, **keys)
        except ScenarioError:
            continue
    raise ScenarioError(
        f"In each of {_DRAWS} draws, some user exceeded the interference limit even at its lowest "
        "power level. Use fewer users or servers."
    )
