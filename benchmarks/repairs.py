"""How far a design reaches on Rayleigh draws: five levels, cross gain 2, a discount of 0.99.

python benchmarks/repairs.py [DRAWS]
"""

import sys

import numpy as np

from specshare_baselines import audit, check
from specshare_baselines._design.repairs import perfect_floors, repairs
from specshare_env import Scenario

draws = int(sys.argv[1]) if sys.argv[1:] else 1000
print("| Users | Holds as drawn | Holds or is repaired | Ceiling | Throughput kept by a repair |")
print("|--:|--:|--:|--:|--:|")
for users in (2, 3, 5):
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
    if users == 2 and holds + len(kept) < 0.77 * draws:
        raise SystemExit("Under 77% of the two-user draws hold or are repaired.")
