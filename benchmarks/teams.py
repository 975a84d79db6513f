"""The report on a team of GRUs that was trained outside the product: its accuracy and its time.

The team is the manual's. `make bench` runs this on one core.
"""

import re
import time
from pathlib import Path

from specshare_baselines import audit

PAGE = Path(__file__).parents[1] / "docs" / "teams.md"
MOST_SECONDS = 10
MOST_DISAGREEMENT = 0.01


def trained(seed):
    training = re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M)[0]
    names = {}
    exec(training.replace("manual_seed(0)", f"manual_seed({seed})"), names)
    return names["envs"][0], [agent.act for agent in names["agents"].values()]


def main():
    print("| Seed | States | Efficiency | NashConv | Replayed gain | Disagreement | Seconds |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    missed = False
    for seed in range(5):
        env, team = trained(seed)
        began = time.process_time()
        report = audit(env, team)
        seconds = time.process_time() - began

        missed |= seconds > MOST_SECONDS or report.disagreement > MOST_DISAGREEMENT
        missed |= not report.is_described
        figures = report.efficiency, report.nash_conv.high, report.replayed_gain.middle
        cells = [f"{figure:.4f}" for figure in (*figures, report.disagreement)]
        states = len(report.automaton.successors)
        print(f"| {seed} | {states} | {' | '.join(cells)} | {seconds:.1f} |")
    raise SystemExit("A report is too slow, or does not describe its team." if missed else 0)


if __name__ == "__main__":
    main()
