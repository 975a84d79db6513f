"""Publish the results of the track "bits" or "sharing".

    python benchmarks/publish.py TRACK FOLDER [FOLDER ...]

The folders hold the results of the manual's benchmark commands. For each entry, task and seed, the
first folder that has a run wins, so to add runs, list the published folder last. A seed counts only
if it ran on every task. This rewrites the track's folder under baselines/results, its runs in the
package, and its tables and figure in the manual.
"""

import json
import re
import shutil
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import specshare
from specshare_baselines._basics.files import write_file
from specshare_training._basics import storage
from specshare_training._benchmark.jobs.record import AUTOMATON_ONLY, Record
from specshare_training._benchmark.results import published, tables
from specshare_training._benchmark.results.files import write_results
from specshare_training._benchmark.results.results import compared, runs_of
from specshare_training._benchmark.results.summary import summarise
from specshare_training._benchmark.rules import CURRENT_SUITE, SUITES

ROOT = Path(__file__).parents[1]
PACKAGED = ROOT / "training" / "specshare_training" / "_benchmark" / "results" / published.FILE
PAGES = {"bits": "results.md", "sharing": "sharing.md"}
VIEW_KEYS = ("observation", "window", "clock", "last_action", "factory")
# Parts of a result that are large, and that no table or figure uses.
UNUSED = ("states", "automaton", "behaviour", "note")


def lightened(run):
    result = {key: value for key, value in run.result.items() if key not in UNUSED}
    return replace(run, result=result)


def packaged(run):
    settings = {key: run.settings[key] for key in VIEW_KEYS if key in run.settings}
    return replace(run, settings=settings, curve=(), path=None, versions={}).to_json()


def is_outdated(run):
    """A control that the track no longer has, or a team that was scored by its automaton."""
    if run.reference:
        return run.entry not in run.rules.references
    return run.result.get("nash_conv_kind") == AUTOMATON_ONLY


def joined(track, parts):
    """One run for each entry, task and seed."""
    found = {}
    scenarios = {}
    for part in parts:
        if not all(run.result for run in runs_of(part)):
            raise SystemExit("A folder has jobs without a result. Run its command again.")
        for run in runs_of(part):
            if run.rules is track and not is_outdated(run):
                seed = None if run.reference else run.seed
                found.setdefault((run.entry, seed, run.scenario), lightened(run))
                scenarios[run.scenario] = part.scenarios[run.scenario]

    names = [spec.scenario.name for spec in track.tasks()]
    tasks_played = Counter((entry, seed) for entry, seed, _ in found)
    runs = [
        run for (entry, seed, _), run in found.items() if tasks_played[entry, seed] == len(names)
    ]
    runs.sort(key=lambda run: (run.reference, run.entry, names.index(run.scenario), run.seed))
    suite = f"specshare-suite-{track.first_suite}"
    records = [run.to_json() for run in runs]
    return specshare.Results(suite, summarise(runs), [], scenarios, records, 0, 0)


def update_package(track, results):
    data = json.loads(PACKAGED.read_text("utf-8"))
    others = [run for run in data["records"] if Record.from_json(run).rules is not track]
    data["records"] = others + [packaged(run) for run in runs_of(results) if not run.reference]
    data["scenarios"] |= results.scenarios
    write_file(PACKAGED, storage.json_text(data, indent=None))


def markdown(section):
    heads, *rows = section.rows
    lines = [f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows)]
    return "\n".join(lines).replace("| * ", "| ")


def update_manual(track, results):
    """Replace the page's two tables whose first column is "entry"."""
    runs, summary, rows = compared(results)
    sections = iter([*tables.leaderboards(rows, summary), *tables.details(rows, runs, summary)])
    page = ROOT / "docs" / PAGES[track.name]
    text = page.read_text("utf-8")
    text = re.sub(r"\| entry \|.*(\n\|.*)*", lambda _: markdown(next(sections)), text)
    write_file(page, text)


if __name__ == "__main__":
    _, name, *folders = sys.argv
    [track] = [one for one in SUITES[CURRENT_SUITE] if one.name == name]
    results = joined(track, map(specshare.load_results, folders))
    update_package(track, results)
    folder = ROOT / "baselines" / "results" / f"suite-{track.first_suite}"
    write_results(results, folder)
    update_manual(track, results)
    if track.name == "sharing":
        picture = folder / "figures" / "sharing-tradeoff.png"
        shutil.copyfile(picture, ROOT / "docs" / "images" / "sharing.png")
    shutil.rmtree(folder / "figures")  # The report holds them.
    print(results)
