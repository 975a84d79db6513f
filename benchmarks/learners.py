"""Training speed as ratios within one run: `recurrent-q` against `recurrent-ppo`, compilation
included, and `history-tree` against itself at a tenth of the slots."""

import time

from specshare_env import load_scenario
from specshare_env._arguments.resolving import resolve_matchup
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.settings import make_settings
from specshare_training._training.probe_and_train import learn


def rate(name, discount, steps=None):
    """Slots a second, with the learner's default settings."""
    scenario = load_scenario("default").replace(margin=0.5, discount=discount)
    began = time.perf_counter()
    matchup = resolve_matchup(scenario, 1, "index")
    run = learn(TrainingConfig(matchup, make_settings(scenario, name, steps=steps), 0))
    return run.slots / (time.perf_counter() - began)


rate("recurrent-ppo", 0.9, 1)  # Importing torch is no part of its training.
rows = [
    ("`recurrent-q`", rate("recurrent-q", 0.9), "`recurrent-ppo`", rate("recurrent-ppo", 0.9), 10),
    (
        "`history-tree`, 10 million slots",
        rate("history-tree", 0.99, 10_000_000),
        "the same, 1 million",
        rate("history-tree", 0.99),
        0.7,
    ),
]
print("| Ours | Slots/s | Peer | Slots/s | Ratio | Target |\n|---|--:|---|--:|--:|--:|")
for name, ours, peer, theirs, target in rows:
    print(f"| {name} | {ours:,.0f} | {peer} | {theirs:,.0f} | {ours / theirs:.2f} | {target} |")
raise SystemExit("A ratio is under its target." if any(r[1] / r[3] < r[4] for r in rows) else 0)
