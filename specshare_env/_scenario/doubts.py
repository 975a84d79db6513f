"""Numbers that make a playable game, but hardly the one that was meant."""

from collections.abc import Iterator

import numpy as np

from specshare_env._basics.arrays import Array

_SIGN = "A loss of 80 dB is a gain of -80 dB, or 1e-8."


def _like_decibels(gains: Array) -> bool:
    """Real gains span decades, and losses in dB lie close together."""
    return bool(np.median(gains) >= 30 and 10 <= gains.min() < gains.max() <= 250)


def doubts(
    gains: Array, server_gains: Array, noise: Array, top: Array, it_limit: float
) -> Iterator[str]:
    """`top` is each user's highest power, before the inner limit cuts it."""
    signal, load = top * np.diagonal(gains) / noise, top * server_gains / it_limit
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
