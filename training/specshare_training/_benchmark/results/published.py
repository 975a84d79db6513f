"""The published runs, which a user's own report ranks its entries among.

`published.json` holds only what a ranking needs of each run. `benchmarks/publish.py` writes it.
"""

import json
from dataclasses import replace
from functools import cache
from importlib import resources
from typing import Any

from specshare_training._basics.storage import plain
from specshare_training._benchmark.jobs.budget import Standing
from specshare_training._benchmark.results.contents import Contents
from specshare_training._benchmark.results.summary import summarise
from specshare_training._benchmark.rules import defining_suite

FILE = "published.json"
MARK = " (published)"
_TASK_KEYS = ("suite", "track", "scenario", "user", "opponents")
_RUN_KEYS = (
    "entry",
    "seed",
    "reference",
    "settings",
    "given",
    "slots",
    "score",
    "min_share",
    "cross_play",
)
_RESULT_KEYS = (
    "saw",
    "shares",
    "efficiency",
    "worst_share",
    "nash_conv",
    "nash_conv_kind",
    "certified_nash_conv",
    "limit_violation_rate",
    "long_run",
    "disagreement",
)
_VIEW_KEYS = ("observation", "window", "clock")

_Record = dict[str, Any]


def _only(keys: tuple[str, ...], data: dict[str, Any]) -> dict[str, Any]:
    return {key: data[key] for key in keys if key in data}


def slimmed(record: _Record) -> _Record:
    slim = _only(_TASK_KEYS + _RUN_KEYS, record)
    slim |= plain(Standing.of(record)._asdict())
    slim["settings"] = _only(_VIEW_KEYS, record["settings"])
    slim["result"] = _only(_RESULT_KEYS, record["result"])
    return slim


@cache
def _published() -> dict[str, Any]:
    text = (
        resources.files("specshare_training._benchmark.results").joinpath(FILE).read_text("utf-8")
    )
    return dict(json.loads(text))


def _task(record: _Record) -> tuple[Any, ...]:
    suite = defining_suite(record.get("suite", "v1"), record["track"])
    return tuple((record | {"suite": suite}).get(key) for key in _TASK_KEYS)


def _comparable(results: Contents) -> list[_Record]:
    """The published runs of each track on which all tasks that were played are published ones."""
    published = _published()
    known = {_task(record) for record in published["records"]}

    def is_published(record: _Record) -> bool:
        name = record["scenario"]
        return _task(record) in known and results.scenarios[name] == published["scenarios"][name]

    other_tracks = {record["track"] for record in results.records if not is_published(record)}
    played = {_task(record) for record in results.records if record["track"] not in other_tracks}
    return [record for record in published["records"] if _task(record) in played]


def with_published(results: Contents) -> Contents:
    """These results, and beside them the published learners on the same tasks."""
    own = [slimmed(record) for record in results.records if record["result"]]
    comparable = [slimmed(record) for record in _comparable(results)]
    # An entry all of whose runs are here already would stand twice.
    new_entries = {record["entry"] for record in comparable if record not in own}
    added = [
        record | {"entry": record["entry"] + MARK}
        for record in comparable
        if record["entry"] in new_entries
    ]
    summary = results.summary + summarise(added)
    return replace(results, records=results.records + added, summary=summary)
