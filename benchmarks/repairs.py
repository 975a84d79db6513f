"""How often Theorem 1 holds on Rayleigh channels, as drawn and after a repair.

    python benchmarks/repairs.py          two users, which `make bench` checks
    python benchmarks/repairs.py --all    two, three and five users

The channels have five power levels, a mean cross gain of 2 and a discount of 0.99.
"""

import argparse

import numpy as np
from timing import finish

from specshare_baselines import audit, check
from specshare_baselines._design.repairs import perfect_floors, repairs
from specshare_env import Scenario

LEAST_FRACTION = 0.77  # Of the two-user draws that hold or are repaired.


def row(users, draws):
    """Print one row, and return the fraction of the draws that hold or are repaired."""
    rng = np.random.default_rng(0)
    means = Scenario(gains=np.where(np.eye(users), 1, 2), discount=0.99, min_share=0)
    holds, fits, kept = 0, 0, []
    for scenario in (means.rayleigh(rng) for _ in range(draws)):
        fits += perfect_floors(scenario).sum() < 1
        if check(scenario).holds:
            holds += 1
        elif usable := [one for one in repairs(scenario) if "discount" not in one.changes]:
            assert audit(scenario.replace(**usable[0].changes)).deviation_proof
            kept.append(usable[0].welfare_kept)
    shares = " | ".join(f"{count / draws:.1%}" for count in (holds, holds + len(kept), fits))
    print(f"| {users} | {shares} | {f'{np.mean(kept):.0%}' if kept else '-'} |", flush=True)
    return (holds + len(kept)) / draws


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("draws", nargs="?", type=int, default=1000)
    parser.add_argument("--all", action="store_true", help="also three and five users")
    arguments = parser.parse_args()

    print("| Users | Holds as drawn | Holds or is repaired | Ceiling | Throughput after repair |")
    print("|--:|--:|--:|--:|--:|")
    fraction = row(2, arguments.draws)
    for users in (3, 5) if arguments.all else ():
        row(users, arguments.draws)
    if fraction < LEAST_FRACTION:
        finish([f"Under {LEAST_FRACTION:.0%} of the two-user draws hold or are repaired"])


if __name__ == "__main__":
    main()
