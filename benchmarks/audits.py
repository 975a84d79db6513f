"""The audit where it is hardest: many users, a failing theorem and patient users.

    python benchmarks/audits.py [FILE]

FILE is a JSON list of scenarios. By default, twelve are drawn with a fixed seed.
"""

import json
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from specshare_baselines import audit, check, design, make_policy
from specshare_env import Scenario, SpecShareError, load_scenario


def drawn():
    rng = np.random.default_rng(0)
    for users in (3, 4, 5, 8):
        for discount in (0.9, 0.95, 0.99):
            while True:
                gains = rng.uniform(0.5, 1.5, (users, users)) * users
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
                    yield scenario
                    break


def timed(function, scenario):
    start = time.perf_counter()
    return function(scenario), time.perf_counter() - start


def search(scenario):
    """What `design` does first where the theorem fails. The automaton is kept for later calls."""
    if not check(scenario).holds:
        with suppress(SpecShareError):  # There may be none.
            make_policy("automaton", scenario)


def design_misses():
    """`design` has two budgets: one for its search for an automaton, and one for all the rest."""
    rng = np.random.default_rng(0)
    base = load_scenario("three-users")
    searches = []
    rests = []
    for _ in range(41):
        scenario = base.rayleigh(rng)
        searches.append(timed(search, scenario)[1])
        rests.append(timed(design, scenario)[1])

    print("Median time of design on a three-user Rayleigh draw:")
    for part, seconds, budget in (("the search", searches, 3), ("the rest", rests, 0.5)):
        print(f"- {part}, {np.median(seconds):.2f} s (at most {budget})")
        if np.median(seconds) > budget:
            yield f"In design, {part} took over {budget} s"


def main():
    given = sys.argv[1:] and map(load_scenario, json.loads(Path(sys.argv[1]).read_text()))
    print("| Scenario | Median certified width | Widest estimate | Seconds |\n|---|--:|--:|--:|")
    missed, widths = [], []
    for scenario in given or drawn():
        result, seconds = timed(audit, scenario)
        own = [user.gain.width for user in result.users]
        estimate = max(u.estimated_gain.width if u.estimated_gain else 0 for u in result.users)
        print(
            f"| {scenario.name} | {np.median(own):.4f} | {estimate:.4f} | {seconds:.0f} |",
            flush=True,
        )
        widths += own if scenario.discount <= 0.95 else []
        missed += [f"{scenario.name} took over 20 s"] * (seconds > 20)
        missed += [f"{scenario.name} has an estimate wider than 0.005"] * (estimate > 0.005)
    print(f"\nMedian width at discounts up to 0.95: {np.median(widths):.4f} (at most 0.01)")
    missed += ["The median width is over 0.01"] * bool(np.median(widths) > 0.01)

    missed += design_misses()
    raise SystemExit("; ".join(missed) or 0)


if __name__ == "__main__":
    main()
