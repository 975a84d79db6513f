"""The search that chooses each deviator's learning rate for the current suite.

Each learner tries a rate, a third of it and three times it, at the full budget on three generated
tasks. While the best is the slowest or the fastest tried, the search goes one step further that
way. The winner goes into `tuned` in the table of suites. Finished runs are kept under
results/tuning, so the same command resumes.

    python benchmarks/tuning.py [LEARNER ...]
"""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np

from specshare_baselines._task_environments.scale import score_scale
from specshare_env._arguments.resolving import resolve_matchup
from specshare_training import generate_tasks, probe
from specshare_training._benchmark.rules import SUITES
from specshare_training._learners.registry import LEARNERS
from specshare_training._learners.settings import at_budget, make_settings

SUITE = "v4"
FACTOR = 3
FIRST_RATES = {
    "ppo": 0.009,
    "dqn": 0.003,
    "recurrent-ppo": 0.009,
    "recurrent-q": 0.01,
    "recurrent-model": 0.007,
}


@cache
def tasks():
    """One on each rung, of three families."""
    _, overshoot_medium, _, silence_easy, _, _, _, _, turns_hard = generate_tasks(
        count=9, seed=100, suite=SUITE
    )
    return [silence_easy, overshoot_medium, turns_hard]


def train_and_score(name, rate, task):
    learner = LEARNERS[name]
    tuned = SUITES[SUITE].one_user.tuned.get(name, {})
    chosen = {
        "observation": "history" if name in ("ppo", "dqn") else "signal",
        "last_action": learner.takes_last_action,
        "hyperparameters": {**tuned, "learning_rate": rate},
    }
    steps = at_budget(make_settings(task.scenario, name, **chosen), task.budget).steps
    game = (task.scenario, task.user)
    found = probe(*game, algo=name, opponents=task.opponents, steps=steps, episodes=256, **chosen)
    return score_scale(resolve_matchup(task), "exact").score(found.obey + found.gain)


def score(name, rate, task):
    kept = Path("results", "tuning", f"{name}-{rate:.2g}-{task.scenario.name}.json")
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(train_and_score(name, rate, task)))
    return json.loads(kept.read_text())


def search(name):
    """The mean score of each rate that was tried."""
    means = {}
    best = FIRST_RATES[name]
    while True:
        for factor in (1, 1 / FACTOR, FACTOR):
            rate = float(f"{best * factor:.2g}")
            if not any(np.isclose(rate, tried, rtol=0.1) for tried in means):
                means[rate] = np.mean([score(name, rate, task) for task in tasks()])
        best = max(means, key=means.get)
        if min(means) < best < max(means):
            return means


if __name__ == "__main__":
    print("| Learner | Mean score by learning rate |\n|---|---|")
    for name in sys.argv[1:] or FIRST_RATES:
        means = search(name)
        best = max(means, key=means.get)
        cells = []
        for rate, mean in sorted(means.items()):
            cell = f"{rate:g}: {mean:.2f}"
            cells.append(f"**{cell}**" if rate == best else cell)
        print(f"| {name} | {', '.join(cells)} |", flush=True)
