"""The runs of the published learners, which every leaderboard lists beside the user's entries.

`benchmarks/publish.py` writes `published.json`. It leaves out the learning curves.
"""

import json
from dataclasses import replace
from functools import cache
from importlib import resources
from typing import Any

from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.results.summary import scores_of

FILE = "published.json"
MARK = " (published)"


@cache
def _published() -> dict[str, Any]:
    text = (
        resources.files("specshare_training._benchmark.results").joinpath(FILE).read_text("utf-8")
    )
    return dict(json.loads(text))


def _task(record: Record) -> tuple[Any, ...]:
    return record.rules, record.scenario, record.user, record.opponents


def _run(record: Record) -> tuple[Any, ...]:
    return _task(record), record.entry, record.seed, tuple(scores_of(record).items())


def _rounded(scenario: dict[str, Any] | None) -> Any:
    """Computed keys, such as the weights, can differ in their last digit between machines."""
    return json.loads(json.dumps(scenario), parse_float=lambda text: round(float(text), 9))


def published_beside(records: list[Record], scenarios: dict[str, Any]) -> list[Record]:
    """The published runs on the same tasks, for each track on which only published tasks ran."""
    published = [Record.from_json(data) for data in _published()["records"]]
    known = set(map(_task, published))

    is_same = {
        name: _rounded(keys) == _rounded(_published()["scenarios"].get(name))
        for name, keys in scenarios.items()
    }
    other_tracks = {
        record.track
        for record in records
        if _task(record) not in known or not is_same[record.scenario]
    }
    played = {_task(record) for record in records if record.track not in other_tracks}
    comparable = [record for record in published if _task(record) in played]

    # An entry all of whose runs are here already would be listed twice.
    own = set(map(_run, records))
    entries = {record.entry for record in comparable if _run(record) not in own}
    return [replace(one, entry=one.entry + MARK) for one in comparable if one.entry in entries]
