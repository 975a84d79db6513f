"""The data that every table is made from. `Results` adds the printing, which needs those tables."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Contents:
    """`Results` describes the fields."""

    suite: str | None
    summary: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    scenarios: dict[str, Any]
    records: list[dict[str, Any]]
    reused: int
    stale: int
    reused_jobs: list[dict[str, Any]] = field(default_factory=list)
