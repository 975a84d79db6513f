"""How narrow and how quick the NashConv of a team of networks is.

    python benchmarks/teams.py                 # Trains one small team first.
    python benchmarks/teams.py --all           # Trains `team` and `hardened` on all six tasks.
    python benchmarks/teams.py --runs FOLDER   # Takes the run folders under FOLDER instead.

Each recurrent network is audited twice: playing its most likely actions, and sampling them.
"""

import argparse
import resource
from pathlib import Path

import numpy as np
from scipy.special import softmax
from timing import finish, timed

import specshare
from specshare_env import sharing_v0
from specshare_env._tasks.sharing import SHARING_TASKS
from specshare_training._learners.teams.network import agent_of

NARROW = 0.01
NARROW_PART = 0.8
MOST_GIB = 1
FULL_BUDGET = 10_000_000


def networks(arguments):
    if arguments.runs:
        return (
            specshare.load_run(path.parent) for path in sorted(arguments.runs.rglob("run.json"))
        )
    if arguments.all:
        pairs = [(learner, task) for learner in ("hardened", "team") for task in SHARING_TASKS]
        return (specshare.train(task, algo=learner, steps=FULL_BUDGET) for learner, task in pairs)
    return [specshare.train("ShareThreeEqual-v0", algo="hardened", steps=FULL_BUDGET // 10)]


def recurrent_table(runs):
    """Print a row for each network and way of acting, and return the widths."""
    print("| Learner | Scenario | Seed | Actions | Efficiency | Estimate | Width | CPU seconds |")
    print("|---|---|--:|---|--:|--:|--:|--:|")
    widths = []
    for run in runs:
        for sample in (False, True):
            team = [agent_of(run.models[0], user, sample) for user in range(run.scenario.num_users)]
            env = sharing_v0.parallel_env(run, equal_spaces=True)
            seconds, report = timed(specshare.audit, env, team)
            low, high = report.estimated_nash_conv
            widths.append(high - low)
            print(
                f"| {run.settings.learner} | {run.scenario.name} | {run.seed} "
                f"| {'sampled' if sample else 'greedy'} | {report.efficiency:.3f} "
                f"| {low:.4f} to {high:.4f} | {high - low:.4f} | {seconds:.1f} |",
                flush=True,
            )
    return np.array(widths)


def feed_forward_agent(inputs, rng):
    """Two layers of 64 units with random weights, as large as stable-baselines3's default."""
    shapes = (inputs, 64), (64, 64), (64, 5)
    first, second, head = (rng.normal(0, 0.3, shape).astype(np.float32) for shape in shapes)

    def step(observations, state):
        return softmax(np.tanh(np.tanh(observations @ first) @ second) @ head, axis=1), state

    return specshare.FunctionalAgent(step)


def feed_forward_table():
    """Print the time for three sampling users who see the clock. Return whether all are exact."""
    print("\n| Window | States | NashConv | CPU seconds |\n|--:|--:|--:|--:|")
    rng = np.random.default_rng(0)
    are_exact = True
    for window in (8, 16):
        env = sharing_v0.parallel_env("ShareThreeEqual-v0", observation="history", window=window)
        team = [feed_forward_agent(window + 3, rng) for _ in range(3)]
        seconds, report = timed(specshare.audit, env, team)
        are_exact &= report.is_exact
        states = len(report.automaton.successors)
        print(f"| {window} | {states:,} | {report.nash_conv.high:.4f} | {seconds:.2f} |")
    return are_exact


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=Path, help="a folder of `team` and `hardened` runs")
    parser.add_argument("--all", action="store_true", help="train on all tasks, for half an hour")
    arguments = parser.parse_args()

    widths = recurrent_table(networks(arguments))
    if not len(widths):
        parser.error(f"{arguments.runs} holds no run folder.")
    narrow = widths <= NARROW
    print(f"\n{narrow.sum()} of {len(widths)} estimates are at most {NARROW} wide.")
    print(f"The widest is {widths.max():.4f}.")
    missed = [] if narrow.mean() >= NARROW_PART else ["Too few estimates are narrow."]
    if not feed_forward_table():
        missed.append("A feed-forward team got no exact certificate.")

    gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"\nPeak memory of this process: {gib:.2f} GiB.")
    if arguments.runs and gib > MOST_GIB:  # Otherwise the peak includes the training.
        missed.append(f"The audits took over {MOST_GIB} GiB.")
    finish(missed)


if __name__ == "__main__":
    main()
