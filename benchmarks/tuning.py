"""The one small search that chooses each deviator's settings for the third suite.

Every learner tries its defaults, a third and three times its step size, and twice its memory, at
the full budget on four generated tasks. The first within 0.01 of the best mean wins, and is written
into the learner's `tuned`. This takes over an hour. Each run is kept under results/tuning, so the
same command resumes.

    python benchmarks/tuning.py [LEARNER ...]
"""

import json
import sys
from pathlib import Path

import numpy as np

from specshare_baselines._evaluation.scale import score_scale
from specshare_training import generate_tasks, probe
from specshare_training._learners.settings import at_budget, make_settings


def setting(**values):
    return {"hyperparameters": values}


def variants(step, usual, more_memory):
    slower, faster = (setting(**{step: round(usual * factor, 6)}) for factor in (1 / 3, 3))
    return {"base": {}, "slower": slower, "faster": faster, "more memory": more_memory}


SEARCH = {
    "ppo": variants("learning_rate", 0.003, {"window": 32}),
    "dqn": variants("learning_rate", 0.003, {"window": 32}),
    "recurrent-ppo": variants(
        "learning_rate", 0.003, setting(policy_kwargs={"lstm_hidden_size": 64})
    ),
    "history-tree": variants("optimism", 0.3, setting(max_states=128)),
    "recurrent-q": variants("learning_rate", 0.01, setting(units=64)),
    "recurrent-model": variants("learning_rate", 0.007, setting(units=96)),
}


def score(learner, variant, task):
    kept = Path("results", "tuning", f"{learner}-{variant}-{task.scenario.name}.json")
    if not kept.exists():
        seen = "history" if learner in ("ppo", "dqn") else "signal"
        chosen = SEARCH[learner][variant] | {"observation": seen}
        steps = at_budget(make_settings(task.scenario, learner, **chosen), task.budget).steps
        found = probe(
            task.scenario, task.user, algo=learner, opponents=task.opponents, steps=steps, **chosen
        )
        span = score_scale(task.scenario, task.user, task.opponents)
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps([span.score(found.obey + found.gain)]))
    return json.loads(kept.read_text())[0]


if __name__ == "__main__":
    tasks = generate_tasks(4, 100, suite="v3")
    print("| Learner | Defaults | Slower | Faster | More memory |\n|---|--:|--:|--:|--:|")
    for learner in sys.argv[1:] or SEARCH:
        means = [np.mean([score(learner, one, task) for task in tasks]) for one in SEARCH[learner]]
        chosen = next(mean for mean in means if mean >= max(means) - 0.01)
        cells = [f"**{mean:.3f}**" if mean is chosen else f"{mean:.3f}" for mean in means]
        print(f"| {learner} | {' | '.join(cells)} |", flush=True)
