"""Join the results of the manual's benchmark commands into the published report.

    python benchmarks/publish.py FOLDER [FOLDER ...]

It writes the report in the suite's folder under baselines/results, and that suite's part of the
summary that ships in the package. Then it prints the tables that the manual shows. To add runs,
give the published folder too.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

from specshare_baselines._basics.files import write_file
from specshare_training import load_results
from specshare_training._basics import storage
from specshare_training._benchmark.results import published
from specshare_training._benchmark.results.collecting import write_results
from specshare_training._benchmark.results.results import rankings, runs_of
from specshare_training._benchmark.results.summary import summarise

ROOT = Path(__file__).parents[1]
REPORTS = ROOT / "baselines" / "results"
SUMMARY = ROOT / "training" / "specshare_training" / "_benchmark" / "results" / published.FILE
VIEW_KEYS = ("observation", "window", "clock", "last_action", "factory")
UNUSED = ("states", "automaton", "behaviour", "note", "scenario", "seed")


def slimmed(run):
    """The stored form of a run, without what a ranking does not need."""
    settings = {key: run.settings[key] for key in VIEW_KEYS if key in run.settings}
    result = {key: value for key, value in run.result.items() if key not in UNUSED}
    return replace(run, settings=settings, result=result, curve=(), path=None).to_json()


def joined(parts):
    """The references are in every part, and are kept once."""
    records = {}
    scenarios = {}
    for part in parts:
        if part.failures or part.suite != parts[0].suite:
            raise SystemExit("Every folder must hold a whole run of one suite. Run them again.")
        scenarios |= part.scenarios
        for record in runs_of(part):
            seed = None if record.reference else record.seed
            records.setdefault((record.entry, record.scenario, seed), record)

    runs = list(records.values())
    fresh = {"reused": 0, "stale": 0, "reused_jobs": []}
    stored = [run.to_json() for run in runs]
    return replace(parts[0], records=stored, summary=summarise(runs), scenarios=scenarios, **fresh)


if __name__ == "__main__":
    results = joined([load_results(folder) for folder in sys.argv[1:]])
    learners = [slimmed(run) for run in runs_of(results) if not run.reference]
    suite = learners[0]["suite"]
    summary = json.loads(SUMMARY.read_text("utf-8"))
    other_suites = [run for run in summary["records"] if run["suite"] != suite]
    summary["records"] = other_suites + learners
    summary["scenarios"] |= results.scenarios
    write_file(SUMMARY, storage.json_text(summary, indent=None))
    write_results(results, REPORTS / f"suite-{suite}")

    for title, (heads, *rows) in rankings(results).items():
        print(f"\n{title}\n")
        for row in (heads, ["---"] * len(heads), *rows):
            print(f"| {' | '.join(row)} |")
