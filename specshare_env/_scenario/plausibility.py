"""Warnings for values that give a valid game, but probably not the intended one.

The common mistakes are a loss given as a gain, a table of another quantity (distances or ids), and
mixed units. The thresholds are rules of thumb in linear units: 1e-3 is a loss of 30 dB.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._game.physics import Physics
from specshare_env._scenario.site import distances

_SIGN = "A loss of 80 dB is a gain of -80 dB, or 1e-8. For losses, use the key path_loss_db."
_PAIRS = (
    "A table must hold the links from each user's transmitter to each user's receiver, with the "
    "users' own links on its diagonal."
)
_OTHER_NUMBERS = "Are they distances, coordinates, powers or ids?"
_REAL_REACH = 1e7  # At a real site, power is at least this far above the noise.
_MOST_LOSS_DB = 250
_LEAST_GAIN = 1e-25  # The same loss, as a linear gain.
_LONG_COUNT = 5  # A shorter run of numbers may count up by chance.
_TINY_RATIO = 1e-4


def _peak(gains: Array) -> str:
    return f"{10 * np.log10(gains.max()):+.0f} dB"


def _like_decibels(gains: Array) -> bool:
    """Whether the values look like losses in dB, which lie close together. Gains span decades."""
    lie_close = 10 <= gains.min() < gains.max() <= _MOST_LOSS_DB
    return bool(np.median(gains) >= 30 and lie_close)


def _like_a_table_of_nodes(gains: Array, server_gains: Array, reach: float) -> bool:
    """Whether this looks like a table between nodes, with 0 dB from each node to itself.

    A normalised scenario with weak interference has the same diagonal. So the noise, the server
    gains or the other gains must also look like those of a real site.
    """
    cross = gains[~np.eye(len(gains), dtype=bool)]
    if not (cross.any() and (np.diagonal(gains) == 1).any()):
        return False
    median = np.median(cross[cross > 0])
    has_real_noise = reach >= 1e5 and median <= 1e-3
    has_real_servers = 0 < server_gains.max() <= 1e-4 and median <= 1e-4
    is_surveyed = np.array_equal(gains, gains.T) and cross.min() < cross.max() <= 1e-4
    return bool(has_real_noise or has_real_servers or is_surveyed)


def _counts_up(numbers: Array) -> bool:
    return len(numbers) >= _LONG_COUNT and bool((np.diff(numbers) == 1).all())


def _like_numbering(gains: Array) -> bool:
    """The whole table, or its first row or column, counts up in ones."""
    runs = (gains.ravel(), gains.T.ravel(), gains[0], gains[:, 0])
    return any(map(_counts_up, runs))


def _sign_warning(gains: Array, signal: Array) -> str | None:
    if np.median(gains) >= 100 and signal.max() >= 1e4:
        return (
            f"The gains reach {_peak(gains)}, so receivers would get more power than was "
            f"transmitted. Are they path losses? {_SIGN}"
        )
    is_lone_loss = gains.size == 1 and 30 <= gains.max() <= _MOST_LOSS_DB
    if _like_decibels(gains) or is_lone_loss:
        return f"The gains look like path losses in dB, but are read as linear gains. {_SIGN}"
    return None


def _table_warning(gains: Array, server_gains: Array, top: Array, noise: Array) -> str | None:
    """Return the most likely reason why the table does not hold gains between users, if any."""
    direct = np.diagonal(gains)
    median = np.median(gains)
    reach = float((top / noise).max())  # The signal-to-noise ratio of a link without loss.
    is_real = reach >= _REAL_REACH and server_gains.max() <= 1e-2

    if _like_a_table_of_nodes(gains, server_gains, reach):
        return f"The diagonal has a loss of 0 dB (a gain of 1), as in a table of nodes. {_PAIRS}"
    if is_real and (gains.max() >= 0.5 or median >= 1e-3):
        return (
            f"The gains reach {_peak(gains)}, but the noise is that of a real site, where links "
            f"lose 30 dB or more. {_OTHER_NUMBERS} {_PAIRS}"
        )
    is_large = min(median, np.median(gains / noise), direct.max()) >= 20
    if is_large and gains.min() < gains.max():
        return f"The gains are far above 1, up to {gains.max():.4g}. {_OTHER_NUMBERS} {_PAIRS}"
    if _like_numbering(gains):
        return f"The gains count up in ones, as ids do. {_PAIRS}"
    beyond_radio = np.unique(gains[(gains > 0) & (gains < _LEAST_GAIN)])
    if is_real and len(beyond_radio) > 1:  # One such value may stand for "no link".
        return f"Several links lose over {_MOST_LOSS_DB} dB. {_OTHER_NUMBERS} {_PAIRS}"
    return None


def site_warnings(keys: Mapping[str, Any]) -> Iterator[str]:
    """Yield warnings about the units and positions in the keys that the user gave."""
    if keys.get("power_unit") == "dBm" or keys.get("transmitters"):
        unset = [key for key in ("noise", "server_gains", "it_limit") if key not in keys]
        if not keys.get("power_levels") and "max_power" not in keys:
            unset.append("max_power")
        if unset:
            names = ", ".join(unset)
            yield (
                f"The defaults of {names} are in normalised units, and do not suit a real site. "
                "Set them explicitly."
            )

    if positions := keys.get("receivers") or keys.get("servers"):
        senders = np.array(keys["transmitters"])
        listeners = np.array(positions)
        longest = distances(senders, listeners).max()
        longest_on_ground = distances(senders[:, :2], listeners[:, :2]).max()
        advice = "Positions must be in metres, not degrees."
        if longest <= keys["propagation"].min_distance:
            yield f"No link is longer than min_distance. {advice}"
        elif 0 < longest_on_ground < 1:
            yield f"Every link is shorter than 1 metre horizontally. {advice}"


def _unit_warnings(name: str, ratio: Array, keys: str) -> Iterator[str]:
    if 0 < ratio.max() < _TINY_RATIO:
        yield f"The highest {name} is only {ratio.max():.2g}. Are {keys} all in one unit?"


def channel_warnings(scenario: Physics, from_positions: bool) -> Iterator[str]:
    """Yield warnings about the scenario's gains, noise and limits."""
    gains = np.array(scenario.gains)
    server_gains = np.atleast_2d(scenario.server_gains)
    # Each user's highest power, before any limit cuts it, and what that gives.
    levels = scenario.power_levels
    top = np.array([row[-1] for row in levels] if levels else scenario.max_power)
    signal = top * np.diagonal(gains) / scenario.noise
    load = top * server_gains / np.reshape(scenario.it_limit, (-1, 1))

    warning = _sign_warning(gains, signal)
    if not (warning or from_positions):
        warning = _table_warning(gains, server_gains, top, np.array(scenario.noise))
    if warning:
        yield warning

    if server_gains.min() >= 30 and load.min() >= 30:
        yield (
            f"The server gains reach {_peak(server_gains)}, so the server would get more power "
            f"than was transmitted. Are they path losses? {_SIGN}"
        )

    signal_keys = "gains, noise, server_gains and it_limit"
    yield from _unit_warnings("signal-to-noise ratio", signal, signal_keys)
    yield from _unit_warnings(
        "ratio of interference to it_limit", load, "server_gains and it_limit"
    )
