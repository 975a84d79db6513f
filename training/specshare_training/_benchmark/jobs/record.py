"""The record of one run: one entry on one task with one seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from specshare_training._basics.storage import plain
from specshare_training._benchmark.rules import DEFAULT_SUITE, SUITES, Track, first_suite_with
from specshare_training._learners.base import SAMPLES

# The values of `slot_count`.
COUNTED = "counted"
DECLARED = "declared"  # All or some of the slots.
UNKNOWN = "unknown"

NOT_STATED = "not stated"
_OVER_BUDGET = "more than the budget"
_NOT_COUNTED = "slots that were not counted"
# Stored only where they have a value.
_OPTIONAL = (
    "earlier_slots",
    "score",
    "span",
    "min_share",
    "tables",
    "cross_play",
    "unranked",
    "path",
    "error",
    "saved",
)
AUTOMATON_ONLY = "automaton only"  # The `nash_conv_kind` of a team that an earlier release scored.


@dataclass(frozen=True, kw_only=True)
class Record:
    """An entry fills in what it measured, and the worker adds the fields that identify the job.

    Attributes:
        slot_count: how `slots` is known. None without a budget, or if the entry plays no slots.
        earlier_slots: set if a job is over the budget only because of the slots that it played
            before an interruption.
        privileges: what the entry used besides samples of play, such as "the model".
        score: on the bits track. `span` holds the shares that score 0 and 1.
        min_share: each user's, on a track that requires it.
        tables: the policy's tables, kept only until `cross_play` has been computed.
        result: a `Probe` or a `Score` as JSON data. None if the run was skipped or failed.
        unranked: why a team's NashConv could not be measured, and the remedy.
        curve: (slots, mean discounted share) during training.
        path: (slots, efficiency, NashConv) during training.
        error: why the run failed.
        saved: when the run was saved, if it was reused from a folder.
    """

    entry: str = ""
    reference: bool = False
    suite: str = DEFAULT_SUITE
    track: str = ""
    scenario: str = ""
    user: int | None = None
    opponents: str | None = None
    seed: int = 0
    settings: dict[str, Any] = field(default_factory=dict)
    slot_count: str | None = None
    is_over_budget: bool = False
    privileges: Sequence[str] = ()
    slots: int | None = None
    earlier_slots: int | None = None
    score: float | None = None
    span: Sequence[float] | None = None
    min_share: Sequence[float] | None = None
    tables: Any = None
    cross_play: float | None = None
    result: Any = None
    unranked: str | None = None
    curve: Sequence[tuple[int, float]] = ()
    path: Sequence[tuple[int, float, float]] | None = None
    versions: dict[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    error: str | None = None
    saved: str | None = None

    @property
    def rules(self) -> Track:
        return SUITES[self.suite].track_of(self.user)

    @property
    def is_missing(self) -> bool:
        """Whether the entry crashed on the task or skipped it."""
        return not (self.result or self.unranked)

    @property
    def took_part(self) -> bool:
        """False for a skipped task. A crash counts only on a track that gives it a score."""
        return not self.is_missing or bool(self.error and self.rules.is_ranked)

    @property
    def breaches(self) -> list[str]:
        """The ways in which the run did not keep to the budget, in words."""
        reasons = {_NOT_COUNTED: self.slot_count == UNKNOWN, _OVER_BUDGET: self.is_over_budget}
        return [reason for reason, applies in reasons.items() if applies]

    def to_json(self) -> dict[str, Any]:
        """The stored form, which `Results.records` holds."""
        data: dict[str, Any] = plain(self)
        data["given"] = ", ".join([*self.privileges, *self.breaches]) or SAMPLES
        data["declared"] = self.slot_count == DECLARED
        return {key: item for key, item in data.items() if item is not None or key not in _OPTIONAL}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Record":
        """Read the stored form of any release."""
        known = {part.name: data[part.name] for part in fields(cls) if part.name in data}
        if "track" in data:  # Formats 1 and 2 did not name the suite.
            known.setdefault("suite", first_suite_with(data["track"]))
        if "slot_count" not in data:
            known |= _from_given(data)
        return cls(**known | {"result": corrected_result(data.get("result"))})


def corrected_result(result: Any) -> Any:
    """Earlier releases stored the figures of a team's automaton, and called them exact."""
    is_of_a_team = isinstance(result, dict) and result.get("disagreement") is not None
    if is_of_a_team and result["nash_conv_kind"].startswith("exact"):
        return result | {"nash_conv_kind": AUTOMATON_ONLY}
    return result


def _from_given(data: Mapping[str, Any]) -> dict[str, Any]:
    """Up to format 4, these fields were stored only as the parts of the text in `given`."""
    parts = data.get("given", NOT_STATED if data.get("result") else SAMPLES).split(", ")
    slot_count = COUNTED if data.get("slots") else None
    if _NOT_COUNTED in parts:
        slot_count = UNKNOWN
    elif data.get("declared"):
        slot_count = DECLARED
    return {
        "slot_count": slot_count,
        "is_over_budget": _OVER_BUDGET in parts,
        "privileges": [part for part in parts if part not in (SAMPLES, _NOT_COUNTED, _OVER_BUDGET)],
    }
