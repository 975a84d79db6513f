"""The search for `healing`, its certificate, and the manual's two plots of misheard bits.

    python benchmarks/healing.py            the certificates, and 10 channels of the first row
    python benchmarks/healing.py --all      the certificates, and the whole table
    python benchmarks/healing.py --picture  long-run efficiency against the rate of mishearing
    python benchmarks/healing.py --gains    the certified bounds and a learner's gain against it

The channels are those of automata.py, except in the row where Theorem 1 holds. Every policy that
is found is audited. Times are CPU seconds, and are reported without a limit.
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
from specshare_training import probe

MISHEAR = 0.001
MOST_NASH_CONV = {"default": 0.002, "three-users": 0.007}
QUICK_CHANNELS = 10
LEAST_REACHING = 0.8  # The fraction of the first row's channels that must reach its aim.
# Users, the mean cross gain, whether Theorem 1 holds, the efficiency aimed for, and channels.
ROWS = [
    (3, 4, True, 0.95, 50),
    (3, 4, False, 0.9, 50),
    (4, 8, False, 0.9, 8),
    (5, 16, False, 0.9, 4),
]
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "mishear.png"
RATES = [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1]

GAINS_PICTURE = PICTURE.with_name("mishear_gains.png")
LEARNED_RATES = [1e-3, 1e-2, 3e-2, 1e-1]
LEARNER = {"algo": "history-tree", "steps": 200_000}
SEEDS = range(3)
USER = 0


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
    """Print one row of the table, and return the fraction of channels that reach the aim."""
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
    return reached / count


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
        axes.set(xscale="log", title=name, xlabel="probability of mishearing a bit", ylim=(0, 1.04))
        axes.grid(alpha=0.25)
        healing = design(sharing_v0.parallel_env(name, mishear=MISHEAR)).policies["healing"]
        print(name, "recovers in", round(healing.recovery_slots, 1), "slots")
    all_axes[0].set_ylabel("long-run efficiency")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(PICTURE, dpi=110)


def plot_gains(axes, name):
    """Plot one policy's bounds and the learner's gains, and return whether they are consistent."""
    policy = make_policy(name, "default")
    bounds = {}
    if name != "index":  # It has no certificate.
        bounds = {rate: audit("default", policy, mishear=rate).users[USER].gain for rate in RATES}
        lows, highs = np.transpose(list(bounds.values()))
        axes.plot(RATES, highs, color="C3", label="upper bound (informed deviator)")
        axes.plot(RATES, lows, "--", color="C0", label="lower bound (best automaton found)")
        axes.fill_between(
            RATES, lows, highs, color="0.9", label="contains the best response's gain"
        )
        print(name, "bounds", np.round([lows, highs], 4).tolist(), flush=True)

    is_consistent = True
    for rate in LEARNED_RATES:
        runs = [
            probe("default", USER, opponents=policy, mishear=rate, seed=seed, **LEARNER)
            for seed in SEEDS
        ]
        gains = [run.gain for run in runs]
        margins = [run.gain_interval.width / 2 for run in runs]
        beside = rate * 1.15 ** (np.array(SEEDS) - np.mean(SEEDS))
        label = f"{LEARNER['algo']} learner (one seed each, 95% interval)"
        axes.errorbar(beside, gains, margins, fmt="o", color="black", markersize=3, label=label)
        print(name, rate, "learned", np.round(gains, 4), "+-", np.round(margins, 4), flush=True)
        if bounds:
            is_consistent &= all(run.gain_interval.low <= bounds[rate].high for run in runs)

    title = name if bounds else f"{name} (no certificate)"
    axes.set(xscale="log", title=title, xlabel="probability of mishearing a bit")
    axes.grid(alpha=0.25)
    return is_consistent


def gains_picture():
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    all_axes = figure.subplots(1, 4, sharex=True, sharey=True)
    names = ("healing", "punish-forgive", "grim-trigger", "index")
    consistent = [plot_gains(axes, name) for axes, name in zip(all_axes, names, strict=True)]
    all_axes[0].set_ylabel(f"user {USER}'s gain from deviating")
    handles, labels = all_axes[0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(GAINS_PICTURE, dpi=110)
    raise SystemExit(0 if all(consistent) else "A learner's gain is above the certified bound.")


def certificates():
    """Print the certificates of `healing`, and return whether they meet their targets."""
    print(f"| Preset | NashConv at {MISHEAR} | Target | Seconds |")
    are_met = True
    for name, most in MOST_NASH_CONV.items():
        policy = make_policy("healing", name)
        began = time.process_time()
        low, high = audit(name, policy, mishear=MISHEAR).nash_conv
        seconds = time.process_time() - began
        print(f"| {name} | [{low:.5f}, {high:.5f}] | {most} | {seconds:.1f} |", flush=True)
        are_met &= high < most
    return are_met


def main():
    is_certified = certificates()
    print(
        "\n| Users | Theorem 1 | Channels | `automaton` | `healing` | Reaching | Median | Seconds |"
    )
    rows = ROWS if "--all" in sys.argv else [(*ROWS[0][:-1], QUICK_CHANNELS)]
    reaching = [row(*one) for one in rows]
    if not is_certified:
        raise SystemExit("A certificate of `healing` misses its target.")
    if reaching[0] < LEAST_REACHING:
        raise SystemExit("The search heals too few channels.")


if __name__ == "__main__":
    if "--picture" in sys.argv:
        picture()
    elif "--gains" in sys.argv:
        gains_picture()
    else:
        main()
