"""Policy iteration on the small Markov decision process that a learner has estimated."""

import numpy as np

from specshare_env.internal import Array


def solve_machine(
    shares: Array, distress: Array, successors: Array, discount: float, levels: Array
) -> tuple[Array, Array, Array]:
    """Policy iteration on estimates of shape (states, levels), from the table `levels`.

    Returns that table's values, the best values, and each level's value under that table.
    """
    here, found = np.arange(len(levels)), []
    for _ in range(100):
        chance, system = distress[here, levels], np.eye(len(here))
        np.subtract.at(system, (here[:, None], successors), discount * np.c_[1 - chance, chance])
        values = np.linalg.solve(system, (1 - discount) * shares[here, levels])
        quiet, loud = values[successors].T[..., None]
        options = (1 - discount) * shares + discount * (quiet + distress * (loud - quiet))
        found.append((values, options))
        if (options.max(axis=1) <= values + 1e-12).all():
            break
        levels = options.argmax(axis=1)
    return found[0][0], values, found[0][1]
