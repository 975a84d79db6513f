"""The leaderboard as data: each entry's rank, or the reason why it has none."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from specshare_training._benchmark.jobs.record import UNKNOWN, Record
from specshare_training._benchmark.results.published import MARK
from specshare_training._benchmark.results.summary import (
    OVERALL,
    Summary,
    centre,
    kind_of,
    scores_of,
    why_unmeasured,
)
from specshare_training._learners.base import SAMPLES

# The values of `source`.
THIS_RUN = "this run"
PUBLISHED = "published"
CONTROL = "control"  # A simple rule that learns nothing.
REFERENCE = "reference"  # A policy that was optimised with the model of the game.
_OPTIMISED = ("automaton", "best-response")
_TEAM_KEYS = ("sampled", "disagreement")  # In a result, one of these is set only for a team.

_TIE = 1e-9  # Entries whose scores differ by less share a rank.
WIN_MARGIN = 0.001  # The rate of slots over the limit is simulated, so a smaller gap is no win.


@dataclass(frozen=True, kw_only=True)
class Row:
    """One entry on one track. `Results.leaderboard` documents the fields."""

    track: str
    rank: int | None = None
    entry: str
    source: str
    metric: str
    value: float | None
    low: float | None
    high: float | None
    seeds: int | None
    tasks: int
    runs: int
    missing: int
    efficiency: float | None
    nash_conv: float | None
    nash_conv_kind: str | None
    control: str | None = None
    runs_above_control: int | None = None
    slots: int | None
    observation: str | None
    given: str
    unranked: str | None


def source_of(run: Record) -> str:
    if run.reference:
        return REFERENCE if run.entry in _OPTIMISED else CONTROL
    return PUBLISHED if run.entry.endswith(MARK) else THIS_RUN


def runs_by_entry(records: list[Record], track: str) -> dict[str, list[Record]]:
    """The runs of each entry that did not skip the whole track."""
    found = defaultdict(list)
    for record in records:
        if record.track == track:
            found[record.entry].append(record)
    return {entry: runs for entry, runs in found.items() if any(run.took_part for run in runs)}


def given_to(runs: list[Record]) -> str:
    """Whatever any of an entry's runs used besides samples of play."""
    return ", ".join(dict.fromkeys(part for run in runs for part in run.privileges)) or SAMPLES


def _observation(run: Record) -> str | None:
    settings = run.settings
    if run.reference or "observation" not in settings:
        return None
    is_users_own = "factory" in settings
    is_team = run.unranked or any(run.result.get(key) is not None for key in _TEAM_KEYS)
    if is_users_own and run.user is None and not is_team:
        return "all signals"  # A public policy remembers as many as it likes.

    names = {"signal": "last signal", "history": f"last {settings['window']} signals"}
    parts = [names.get(settings["observation"], "schedule")]
    # Earlier releases did not store the task's clock.
    if settings.get("clock", is_users_own and run.track == "sharing"):
        parts.append("clock")
    if settings.get("last_action"):
        parts.append("last action")
    return ", ".join(parts)


def _why_unranked(run: Record) -> str | None:
    """The reason and the remedy, if this run keeps its entry out of the ranking."""
    if reason := why_unmeasured(run):
        return reason
    if run.slot_count == UNKNOWN:
        return (
            "Its training slots were not counted. Train on task.make_env(), or set slots_used on "
            "the entry or its policy: slots_used = 0 if it does not train."
        )
    if run.earlier_slots:
        return (
            "An interruption pushed some jobs over the budget. Run the command again with --reuse "
            "(reuse=True in Python), which repeats only those jobs."
        )
    if run.is_over_budget:
        return "It played more than the budget. Stop training at task.budget."
    if run.user is None:  # On the sharing track, privileges are marked and missing runs are scored.
        return None
    if not run.result:
        return "It skipped some runs or crashed in them. Return a policy for every task and seed."
    if run.privileges:
        return f"It was given {given_to([run])}. A ranked entry learns only from its observations."
    return None


def _row(runs: list[Record], overall: dict[str, dict[str, Any]], all_tasks: int) -> Row:
    """`overall` has the entry's summary over all tasks, by metric."""
    first = runs[0]
    metric = first.rules.metric
    ranked = overall.get(metric)
    value, interval = centre(ranked) if ranked else (None, None)
    low, high = interval or (None, None)

    seeds = defaultdict(set)
    for run in runs:
        seeds[run.scenario, run.user].add(run.seed)
    reasons = [reason for run in runs if (reason := _why_unranked(run))]
    if len(seeds) < all_tasks:
        reasons.append(f"It played {len(seeds)} of {all_tasks} tasks. Enter it on every task.")

    observations = [seen for run in runs if run.result and (seen := _observation(run))]
    return Row(
        track=first.track,
        entry=first.entry,
        source=source_of(first),
        metric=metric,
        value=value,
        low=low,
        high=high,
        seeds=None if first.reference else min(map(len, seeds.values())),
        tasks=len(seeds),
        runs=len(runs),
        missing=sum(run.is_missing for run in runs),
        efficiency=overall.get("efficiency", {}).get("mean"),
        nash_conv=overall.get("nash_conv", {}).get("mean"),
        nash_conv_kind=kind_of(runs) if first.user is None else None,
        slots=max(run.slots or 0 for run in runs) or None,
        observation="; ".join(dict.fromkeys(observations)) or None,
        given=given_to(runs),
        unranked=" ".join(dict.fromkeys(reasons)) or None,
    )


def _with_wins(row: Row, runs: list[Record], control: list[Record]) -> Row:
    """Count the runs that score above the control's run on the same task."""
    to_beat = {run.scenario: scores_of(run)[row.metric] + WIN_MARGIN for run in control}
    scores = [(scores_of(run).get(row.metric), to_beat[run.scenario]) for run in runs]
    wins = sum(score is not None and score > bar for score, bar in scores)
    return replace(row, control=control[0].entry, runs_above_control=wins)


def _of_track(track: str, records: list[Record], summary: Summary) -> list[Row]:
    entries = runs_by_entry(records, track)
    all_tasks = len({(run.scenario, run.user) for runs in entries.values() for run in runs})
    overall: dict[str, dict[str, Any]] = defaultdict(dict)
    for line in summary:
        if line["track"] == track and line["task"] == OVERALL:
            # Every version of the sharing track is ranked by the mean.
            shown = {"shown": "mean"} if track == "sharing" else {}
            overall[line["entry"]][line["metric"]] = line | shown

    rows = [_row(runs, overall[entry], all_tasks) for entry, runs in entries.items()]
    rows.sort(key=lambda row: (bool(row.unranked), row.value is None, -(row.value or 0)))
    control = next((row for row in rows if row.source == CONTROL and not row.unranked), None)
    ranked = [row.value for row in rows if row.value is not None and not row.unranked]
    for place, row in enumerate(rows):
        if control and row.seeds and row.value is not None:
            rows[place] = _with_wins(row, entries[row.entry], entries[control.entry])
        if row.value is not None and not row.unranked:
            better = sum(value > row.value + _TIE for value in ranked)
            rows[place] = replace(rows[place], rank=better + 1)
    return rows


def leaderboard(records: list[Record], summary: Summary) -> list[Row]:
    """For each track that has a ranking, the ranked entries from the best, and then the others."""
    tracks = sorted({run.track for run in records if run.rules.is_ranked})
    return [row for track in tracks for row in _of_track(track, records, summary)]
