"""The reach and the time of the search for `healing`, and the manual's picture of mishearing.

    python benchmarks/healing.py            the first row of the table, which `make bench` checks
    python benchmarks/healing.py --all      every row
    python benchmarks/healing.py --picture

The channels are those of automata.py, but for the rows within the theorem. Every policy is audited.
"""

import sys
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from specshare_baselines import audit, check, design, make_policy, simulate
from specshare_env import Scenario, SpecShareError, sharing_v0

MISHEAR = 0.001
MOST_SECONDS = 5
# Users, the mean cross gain, whether Theorem 1 holds, the efficiency aimed for, and channels.
ROWS = [
    (3, 4, True, 0.95, 50),
    (3, 4, False, 0.9, 50),
    (4, 8, False, 0.9, 8),
    (5, 16, False, 0.9, 4),
]
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "mishear.png"
RATES = [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1]


def channels(users, cross_gain, holds):
    rng = np.random.default_rng([2026, users])
    while True:
        gains = rng.exponential(np.where(np.eye(users), 1, cross_gain))
        scenario = Scenario(gains=gains, server_gains=rng.uniform(1, 1.4, users), discount=0.95)
        if check(scenario).holds == holds:
            yield scenario


def found(name, scenario):
    with suppress(SpecShareError):
        return make_policy(name, scenario)
    return None


def efficiency(scenario, policy, mishear=MISHEAR):
    return simulate(scenario, policy, episodes=2, mishear=mishear).long_run.efficiency


def row(users, cross_gain, holds, aim, count):
    """Prints it, and returns how many channels reach the aim, and the median time."""
    efficiencies = []
    seconds = []
    automata = 0
    for scenario in islice(channels(users, cross_gain, holds), count):
        began = time.process_time()
        policy = found("healing", scenario)
        seconds.append(time.process_time() - began)
        automata += not holds and found("automaton", scenario) is not None
        if policy:
            assert audit(scenario, policy).nash_conv.high < 1e-8
            efficiencies.append(efficiency(scenario, policy))

    reached = sum(one >= aim for one in efficiencies)
    median = f"{np.median(efficiencies):.3f}" if efficiencies else "-"
    cells = [users, "holds" if holds else "fails", count, "-" if holds else automata]
    cells += [len(efficiencies), f"{reached} at {aim}", median, f"{np.median(seconds):.1f}"]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return reached, np.median(seconds)


def picture():
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    all_axes = figure.subplots(1, 3, sharey=True)
    for axes, name in zip(all_axes, ("default", "three-users", "fading"), strict=True):
        policies = ("healing", "index", "automaton", "punish-forgive", "grim-trigger")
        for policy, marker in zip(policies, "osD^v", strict=True):
            # `healing` is the one for its default rate throughout.
            built = make_policy(policy, name)
            line = [efficiency(name, built, rate) for rate in RATES]
            axes.plot(RATES, line, marker=marker, fillstyle="none", label=policy)
            print(name, policy, np.round(line, 3))
        axes.set(xscale="log", title=name, xlabel="chance of mishearing a bit", ylim=(0, 1.04))
        axes.grid(alpha=0.25)
        healing = design(sharing_v0.parallel_env(name, mishear=MISHEAR)).policies["healing"]
        print(name, "recovers in", round(healing.recovery_slots, 1), "slots")
    all_axes[0].set_ylabel("long-run efficiency")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(PICTURE, dpi=110)


def main():
    print(
        "| Users | Theorem 1 | Channels | `automaton` | `healing` | Reaching | Median | Seconds |"
    )
    reached, seconds = row(*ROWS[0])
    for other in ROWS[1:] if "--all" in sys.argv else ():
        row(*other)
    missed = reached < 0.8 * ROWS[0][-1] or seconds > MOST_SECONDS
    raise SystemExit("The search is too slow, or heals too few channels." if missed else 0)


if __name__ == "__main__":
    picture() if "--picture" in sys.argv else main()
