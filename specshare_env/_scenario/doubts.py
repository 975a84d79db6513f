"""Numbers that make a playable game, but hardly the one that was meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._game.physics import Physics
from specshare_env._scenario.site import distances

_SIGN = "A loss of 80 dB is a gain of -80 dB, or 1e-8; the key path_loss_db takes losses."
_PAIRS = (
    "A table must hold the links from each user's transmitter to each user's receiver, with the "
    "users' own links on its diagonal."
)
_OTHER_NUMBERS = "Are they distances, coordinates, powers or ids?"
_REAL_REACH = 1e7  # At a real site, power is at least this far above the noise.


def _like_decibels(gains: Array) -> bool:
    """Real gains span decades, and losses in dB lie close together."""
    return bool(np.median(gains) >= 30 and 10 <= gains.min() < gains.max() <= 250)


def _like_a_table_of_nodes(gains: Array, server_gains: Array, reach: float) -> bool:
    """Losses between nodes have 0 dB from each node to itself. Weak interference in normalised
    units has that too, so the noise, the server gains or the table must look like a real site's."""
    cross = gains[~np.eye(len(gains), dtype=bool)]
    if not (cross.any() and (np.diagonal(gains) == 1).any()):
        return False
    usual = np.median(cross[cross > 0])
    has_real_noise = reach >= 1e5 and usual <= 1e-3
    has_real_servers = 0 < server_gains.max() <= 1e-4 and usual <= 1e-4
    is_surveyed = np.array_equal(gains, gains.T) and cross.min() < cross.max() <= 1e-4
    return bool(has_real_noise or has_real_servers or is_surveyed)


def _like_numbering(gains: Array) -> bool:
    """The whole table, or its first row or column, counts up in ones. A short count is chance."""
    counts = gains.ravel(), gains.T.ravel(), gains[0], gains[:, 0]
    return any(len(count) >= 5 and (np.diff(count) == 1).all() for count in counts)


def _sign_doubt(gains: Array, signal: Array) -> str | None:
    if np.median(gains) >= 100 and signal.max() >= 1e4:
        return (
            f"The gains reach {10 * np.log10(gains.max()):+.0f} dB, so receivers would get more "
            f"than was sent. Are they path losses? {_SIGN}"
        )
    if _like_decibels(gains) or (gains.size == 1 and 30 <= gains.max() <= 250):
        return f"The gains look like path losses in dB, but are read as linear gains. {_SIGN}"
    return None


def _table_doubt(gains: Array, server_gains: Array, top: Array, noise: Array) -> str | None:
    """The likeliest reason why these are no gains between users' transmitters and receivers."""
    direct = np.diagonal(gains)
    usual = np.median(gains)
    reach = float((top / noise).max())  # The signal-to-noise ratio of a link without loss.
    is_real = reach >= _REAL_REACH and server_gains.max() <= 1e-2
    if _like_a_table_of_nodes(gains, server_gains, reach):
        return f"The diagonal has a loss of 0 dB (a gain of 1), as a table of nodes has. {_PAIRS}"
    if is_real and (gains.max() >= 0.5 or usual >= 1e-3):
        return (
            f"The gains reach {10 * np.log10(gains.max()):+.0f} dB, beside the noise of a real "
            f"site, where links lose 30 dB or more. {_OTHER_NUMBERS} {_PAIRS}"
        )
    if min(usual, np.median(gains / noise), direct.max()) >= 20 and gains.min() < gains.max():
        return f"The gains are far above 1, up to {gains.max():.4g}. {_OTHER_NUMBERS} {_PAIRS}"
    if _like_numbering(gains):
        return f"The gains count up in ones, as ids do. {_PAIRS}"
    beyond_radio = np.unique(gains[(gains > 0) & (gains < 1e-25)])
    if is_real and len(beyond_radio) > 1:  # One such value may stand for "no link".
        return f"Several links lose over 250 dB. {_OTHER_NUMBERS} {_PAIRS}"
    return None


def site_doubts(keys: Mapping[str, Any]) -> Iterator[str]:
    """From the keys that were given, with the gains of positions among them."""
    if keys.get("power_unit") == "dBm" or keys.get("transmitters"):
        left = [key for key in ("noise", "server_gains", "it_limit") if key not in keys]
        left += ["max_power"] * (not keys.get("power_levels") and "max_power" not in keys)
        if left:
            yield f"The defaults of {', '.join(left)} suit normalised units, and no real site."
    if listeners := keys.get("receivers") or keys.get("servers"):
        ends = np.array(keys["transmitters"]), np.array(listeners)
        if distances(*ends).max() <= keys["propagation"].min_distance:
            yield "No link is longer than min_distance. Positions must be in metres, not degrees."
        elif 0 < distances(*(points[:, :2] for points in ends)).max() < 1:
            yield "No link spans a metre of ground. Positions must be in metres, not degrees."


def doubts(scenario: Physics, from_positions: bool) -> Iterator[str]:
    gains, server_gains = np.array(scenario.gains), np.atleast_2d(scenario.server_gains)
    levels = scenario.power_levels  # The top is each user's highest, before any limit cuts it.
    top = np.array([row[-1] for row in levels] if levels else scenario.max_power)
    signal = top * np.diagonal(gains) / scenario.noise
    load = top * server_gains / np.reshape(scenario.it_limit, (-1, 1))
    doubt = _sign_doubt(gains, signal)
    if not (doubt or from_positions):
        doubt = _table_doubt(gains, server_gains, top, np.array(scenario.noise))
    if doubt:
        yield doubt
    if server_gains.min() >= 30 and load.min() >= 30:
        yield (
            f"The server gains reach {10 * np.log10(server_gains.max()):+.0f} dB, so the server "
            f"would get more than was sent. Are they path losses? {_SIGN}"
        )
    for name, keys, ratio in (
        ("signal-to-noise ratio", "gains, noise, server_gains and it_limit", signal),
        ("load over the limit", "server_gains and it_limit", load),
    ):
        if 0 < ratio.max() < 1e-4:
            yield f"The best {name} is only {ratio.max():.2g}. Are {keys} all in one unit?"
