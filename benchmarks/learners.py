"""Training speed, as ratios within one run. `make bench` runs this script.

It compares `recurrent-q` with `recurrent-ppo`, including compilation, and `history-tree` with a run
of a tenth of the length. Each training takes many seconds, so it is timed once.
"""

from timing import compare_rates

from specshare_env import load_scenario
from specshare_env._arguments.resolving import resolve_matchup
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.settings import make_settings
from specshare_training._probe_and_train.fitting import learn


def training(name, discount, steps=None):
    """A run that trains with the learner's default settings, and returns its number of steps."""
    scenario = load_scenario("default").replace(margin=0.5, discount=discount)
    matchup = resolve_matchup(scenario, 1, "index")
    config = TrainingConfig(matchup, make_settings(scenario, name, steps=steps), 0)
    return lambda: learn(config).slots


def comparisons():
    recurrent_ppo = "`recurrent-ppo`", training("recurrent-ppo", 0.9), 10
    yield "`recurrent-q`", training("recurrent-q", 0.9), [recurrent_ppo]
    short_run = "the same, 1 million steps", training("history-tree", 0.99), 0.7
    long_run = training("history-tree", 0.99, 10_000_000)
    yield "`history-tree`, 10 million steps", long_run, [short_run]


if __name__ == "__main__":
    training("recurrent-ppo", 0.9, steps=1)()  # Keeps the import of torch out of the timing.
    compare_rates(comparisons(), rounds=1)
