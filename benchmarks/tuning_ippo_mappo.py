"""The search that chose the settings of IPPO and MAPPO in examples/recurrent_ippo_mappo.py.

Both algorithms try the same four settings, with one seed and 3,000,000 slots, on two practice
tasks with three users: one with equal channels and one with unequal channels. The setting with the
highest mean graded score wins. IPPO jams with every setting, so its four scores tie. Trained
parameters are kept under results/tuning, so the same command resumes.

    python benchmarks/tuning_ippo_mappo.py
"""

import pickle
import runpy
from itertools import product
from pathlib import Path

import numpy as np

import specshare

EXAMPLE = runpy.run_path(Path(__file__).parents[1] / "examples" / "recurrent_ippo_mappo.py")
LEARNING_RATES = (0.003, 0.01)
ENTROPY_COEFS = (0.01, 0.1)
SLOTS = 3_000_000


def practice_tasks():
    _, equal, _, unequal = specshare.generate_tasks(4, seed=100, suite="v5")
    return equal, unequal


def trained_params(name, rate, entropy_coef, task):
    kept = Path("results", "tuning", f"{name}-{rate}-{entropy_coef}-{task.scenario.name}.pickle")
    if not kept.exists():
        config = EXAMPLE[name.upper()]._replace(learning_rate=rate, entropy_coef=entropy_coef)
        params = EXAMPLE["train"](task, config, SLOTS)
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps(params))
    return pickle.loads(kept.read_bytes())


def graded_score(name, rate, entropy_coef, task):
    team = EXAMPLE["make_team"](trained_params(name, rate, entropy_coef, task))
    return specshare.score(task, team).graded_score


if __name__ == "__main__":
    tasks = practice_tasks()
    print("| Learner | Learning rate | Entropy bonus | Equal | Unequal | Mean |")
    print("|---|--:|--:|--:|--:|--:|")
    for setting in product(("ippo", "mappo"), LEARNING_RATES, ENTROPY_COEFS):
        scores = [graded_score(*setting, task) for task in tasks]
        cells = [*map(str, setting), *(f"{score:.3f}" for score in [*scores, np.mean(scores)])]
        print(f"| {' | '.join(cells)} |", flush=True)
