"""Numbers that make a playable game, but hardly the one that was meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._game.physics import Physics
from specshare_env._scenario.site import distances

_SIGN = "A loss of 80 dB is a gain of -80 dB, or 1e-8; the key path_loss_db takes losses."


def _like_decibels(gains: Array) -> bool:
    """Real gains span decades, and losses in dB lie close together."""
    return bool(np.median(gains) >= 30 and 10 <= gains.min() < gains.max() <= 250)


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


def doubts(scenario: Physics) -> Iterator[str]:
    gains, server_gains = np.array(scenario.gains), np.atleast_2d(scenario.server_gains)
    levels = scenario.power_levels  # The top is each user's highest, before any limit cuts it.
    top = np.array([row[-1] for row in levels] if levels else scenario.max_power)
    signal = top * np.diagonal(gains) / scenario.noise
    load = top * server_gains / np.reshape(scenario.it_limit, (-1, 1))
    if np.median(gains) >= 100 and signal.max() >= 1e4:
        yield (
            f"The gains reach {10 * np.log10(gains.max()):+.0f} dB, so receivers would get more "
            f"than was sent. Are they path losses? {_SIGN}"
        )
    elif _like_decibels(gains) or (gains.size == 1 and 30 <= gains.max() <= 250):
        yield f"The gains look like path losses in dB, but are read as linear gains. {_SIGN}"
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
