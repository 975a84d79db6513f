"""Results as plain text, for `print` and for warnings."""

from typing import Any

from specshare_training._benchmark.results.contents import Contents
from specshare_training._benchmark.results.ranking import Table, rankings, tables

_ERRORS_SHOWN = 10


def failure_lines(results: Contents) -> list[str]:
    """One for each error, however many jobs it stopped."""
    by_error: dict[str, list[dict[str, Any]]] = {}
    for job in results.failures:
        by_error.setdefault(job["error"], []).append(job)

    lines = []
    for error, (first, *others) in by_error.items():
        which = f"{first['entry']} on {first['scenario']}, seed {first['seed']}"
        if others:
            which += f", and {len(others)} more"
        lines.append(f"Failed: {which}: {error}")
    return lines[:_ERRORS_SHOWN]


def _aligned(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def as_text(results: Contents) -> str:
    """The rankings, or where there are none each metric's table, and then the failures."""
    shown = rankings(results) or tables(results)
    parts = [[title, *_aligned(table)] for title, table in shown.items()]
    parts.append(failure_lines(results))
    return "\n\n".join("\n".join(lines) for lines in parts if lines)
