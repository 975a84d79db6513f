"""Printing. Nothing is read as markup, so users' text stays text."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from specshare_baselines import Interval
from specshare_training._storage import json_text


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


def _text(words: str, style: str = "") -> Text:
    return Text("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in words), style)


def say(words: str = "", style: str = "") -> None:
    console = _console()
    console.print(_text(words, style), soft_wrap=not console.is_terminal)


def warn(words: str) -> None:
    _console(stderr=True).print(_text(words), soft_wrap=True)


def print_json(data: Any) -> None:
    sys.stdout.write(json_text(data))


def table(rows: Sequence[Sequence[str]], prose: bool = False) -> None:
    """The first row is the header. Prose wraps; a wide table of figures is split."""
    console = _console()
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    parts = [[0]]
    for column in range(1, len(widths)):
        full = sum(widths[c] for c in parts[-1]) + widths[column] + len(parts[-1]) > console.width
        if full and len(parts[-1]) > 1 and not prose:
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in part:
            grid.add_column(_text(rows[0][column]), overflow="fold", no_wrap=prose and not column)
        for row in rows[1:]:
            grid.add_row(*(_text(row[column]) for column in part))
        console.print(grid)
        console.print()


def number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"


def numbers(values: Iterable[float], digits: int = 4) -> str:
    return ", ".join(number(value, digits) for value in values)


def interval(bounds: Interval | None, digits: int = 4) -> str:
    """One number where both ends round to it."""
    if bounds is None:
        return "-"
    low, high = (number(end, digits) for end in bounds)
    return low if low == high else f"[{low}, {high}]"


def yes_no(value: bool | None, unknown: str = "-") -> str:
    return unknown if value is None else "yes" if value else "no"


@contextmanager
def progress(label: str, total: int = 1) -> Iterator[Callable[..., None]]:
    """A bar on standard error, or a line at each quarter where that is no terminal."""
    console = _console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task, shown = bar.add_task(label, total=total), 0

        def update(done: int, total: int = total) -> None:
            nonlocal shown
            done = min(done, total)
            bar.update(task, completed=done, total=total)
            quarter = 4 * done // max(total, 1)
            if not console.is_terminal and quarter > shown:
                shown = quarter
                warn(f"{label}: {done:,} of {total:,}")

        yield update
