"""The published runs, which a user's own report ranks its entries among.

`published.json` holds only what a ranking needs of each run. `benchmarks/publish.py` writes it.
"""

import json
from dataclasses import replace
from functools import cache
from importlib import resources
from typing import Any

from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.results.summary import metrics_of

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
    return _task(record), record.entry, record.seed, tuple(metrics_of(record).items())


def published_beside(records: list[Record], scenarios: dict[str, Any]) -> list[Record]:
    """The published runs on the same tasks, for each track on which only published tasks ran."""
    published = [Record.from_json(data) for data in _published()["records"]]
    known = set(map(_task, published))

    def is_published(record: Record) -> bool:
        name = record.scenario
        return _task(record) in known and scenarios[name] == _published()["scenarios"][name]

    other_tracks = {record.track for record in records if not is_published(record)}
    played = {_task(record) for record in records if record.track not in other_tracks}
    comparable = [record for record in published if _task(record) in played]

    # An entry all of whose runs are here already would be listed twice.
    own = set(map(_run, records))
    entries = {record.entry for record in comparable if _run(record) not in own}
    return [replace(one, entry=one.entry + MARK) for one in comparable if one.entry in entries]
