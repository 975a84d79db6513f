"""The width of the audit's bounds where it is hardest: the theorem fails and users are patient.

    python benchmarks/audits.py              twelve seeded scenarios, which `make bench` checks
    python benchmarks/audits.py --further    twenty more with three users at a discount of 0.99
    python benchmarks/audits.py --design     the time that `design` takes
    python benchmarks/audits.py FILE         a JSON list of your own scenarios

Times are CPU seconds. They are reported and have no limit, since they depend on the machine.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from automata import automaton_for
from timing import finish, timed

from specshare_baselines import audit, check, design
from specshare_baselines._bounds.auditor import certify
from specshare_baselines._policies.index import IndexPolicy
from specshare_env import Scenario, load_scenario

WIDEST_ESTIMATE = 0.005
WIDEST_MEDIAN = 0.01  # At discounts up to 0.95.
WIDEST_PATIENT_MEDIAN = 0.02  # For three users at 0.99.


def draw(rng, users, discount, cross_gain):
    """A random scenario in which the theorem fails."""
    while True:
        gains = rng.uniform(0.5, 1.5, (users, users)) * cross_gain
        np.fill_diagonal(gains, rng.uniform(0.6, 1.4, users))
        scenario = Scenario(
            name=f"{users} users at {discount}",
            gains=gains,
            server_gains=rng.uniform(1, 1.5, users),
            noise=rng.uniform(0.6, 1.8, users),
            discount=discount,
            target=rng.dirichlet(np.full(users, 6)),
        )
        if not check(scenario).holds:
            return scenario


def twelve_scenarios():
    rng = np.random.default_rng(0)
    for users in (3, 4, 5, 8):
        for discount in (0.9, 0.95, 0.99):
            yield draw(rng, users, discount, cross_gain=users)


def further_scenarios():
    """Every third one has weak interference, so that its floors are unlikely to fit."""
    for seed in range(20):
        cross_gain = 1 if seed % 3 == 2 else 3
        yield draw(np.random.default_rng([1, seed]), 3, 0.99, cross_gain)


def audit_misses(scenarios):
    """Print a row for each scenario, and yield the targets that are missed."""
    print("| Scenario | Median certified width | Widest estimate | Seconds |\n|---|--:|--:|--:|")
    pooled = []
    for scenario in scenarios:
        seconds, result = timed(audit, scenario)
        widths = [user.gain.width for user in result.users]
        median = np.median(widths)
        estimate = max(u.estimated_gain.width if u.estimated_gain else 0 for u in result.users)
        print(f"| {scenario.name} | {median:.4f} | {estimate:.4f} | {seconds:.0f} |", flush=True)

        if scenario.discount <= 0.95:
            pooled += widths
        if estimate > WIDEST_ESTIMATE:
            yield f"{scenario.name} has an estimate wider than {WIDEST_ESTIMATE}"
        is_patient_trio = scenario.num_users == 3 and scenario.discount == 0.99
        if is_patient_trio and median > WIDEST_PATIENT_MEDIAN:
            yield f"{scenario.name} has a median width over {WIDEST_PATIENT_MEDIAN}"

    if pooled:
        median = np.median(pooled)
        print(f"\nMedian width at discounts up to 0.95: {median:.4f} (at most {WIDEST_MEDIAN})")
        if median > WIDEST_MEDIAN:
            yield f"The median width at discounts up to 0.95 is over {WIDEST_MEDIAN}"


def report_further():
    """Only the certified bounds are computed, with the audit's default budget."""
    print("| Seed | Sum of floors | Certified width, by user | Seconds |\n|--:|--:|---|--:|")
    groups = {"All": [], "The floors fit": [], "The floors do not fit": []}
    for seed, scenario in enumerate(further_scenarios()):
        policy = IndexPolicy(scenario)
        seconds, result = timed(certify, scenario, policy)
        widths = [user.gain.width for user in result.users]
        floors = policy.floors.sum()
        groups["All"] += widths
        groups["The floors fit" if floors < 1 else "The floors do not fit"] += widths
        shown = ", ".join(f"{width:.4f}" for width in widths)
        print(f"| {seed} | {floors:.2f} | {shown} | {seconds:.0f} |", flush=True)

    print("\n| Scenarios | Users | Median width | Widest |\n|---|--:|--:|--:|")
    for name, widths in groups.items():
        print(f"| {name} | {len(widths)} | {np.median(widths):.4f} | {max(widths):.4f} |")


def report_design():
    """Where the theorem fails, `design` first searches for an automaton, which is then cached."""
    rng = np.random.default_rng(0)
    base = load_scenario("three-users")
    searches, rests = [], []
    for _ in range(41):
        scenario = base.rayleigh(rng)
        searches.append(0 if check(scenario).holds else timed(automaton_for, scenario)[0])
        rests.append(timed(design, scenario)[0])

    print("Median time of `design` on a three-user Rayleigh channel:")
    print(f"- the search for an automaton, {np.median(searches):.2f} s")
    print(f"- the rest, {np.median(rests):.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("file", nargs="?", type=Path, help="a JSON list of scenarios")
    choice.add_argument("--further", action="store_true", help="twenty more three-user scenarios")
    choice.add_argument("--design", action="store_true", help="time `design`")
    arguments = parser.parse_args()

    if arguments.further:
        report_further()
    elif arguments.design:
        report_design()
    elif arguments.file:
        finish(list(audit_misses(map(load_scenario, json.loads(arguments.file.read_text())))))
    else:
        finish(list(audit_misses(twelve_scenarios())))


if __name__ == "__main__":
    main()
