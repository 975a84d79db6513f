"""Printing. Nothing is read as markup, so users' text stays text."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text
from typer import Context

from specshare_baselines import Interval
from specshare_baselines.internal import watching_progress
from specshare_env import SpecShareWarning
from specshare_training._basics.storage import json_text

_QUIET_SECONDS = 5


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


_held: list[list[str]] = []


@contextmanager
def _only_the_answer() -> Iterator[None]:
    """Send whatever else prints, compiled code and child processes too, to standard error."""
    sys.stdout.flush()
    real = os.dup(1)
    os.dup2(2, 1)
    _held.append([])
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(real, 1)
        os.close(real)
        sys.stdout.write("".join(_held.pop()))


def reserve_stdout(context: Context, json: bool) -> bool:
    if json:
        context.find_root().with_resource(_only_the_answer())
    return json


def print_answer(text: str) -> None:
    (_held[-1].append if _held else sys.stdout.write)(text)


def print_json(data: Any) -> None:
    print_answer(json_text(data))


class _Remarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of our warnings once, without a file name and a line of code, and what was read."""
    log, remarks = logging.getLogger("specshare"), _Remarks()
    shown, usual = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **keywords: Any) -> None:
        if not issubclass(category, SpecShareWarning):
            usual(message, category, *rest, **keywords)
        elif str(message) not in shown:
            shown.add(str(message))
            warn(f"Warning: {message}")

    with warnings.catch_warnings(action="always", category=SpecShareWarning):
        warnings.showwarning = show
        log.setLevel(logging.INFO)
        log.addHandler(remarks)
        try:
            yield
        finally:
            log.removeHandler(remarks)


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


def state_table(states: Sequence[Any]) -> None:
    if states:
        rows = [(row.state, f"{row.weight:.0%}", *row[2:]) for row in states]
        table([("State", "Weight", "Play", "After quiet", "After distress"), *rows], prose=True)


def number(value: float | None, digits: int = 4) -> str:
    if value is not None and abs(value) >= 1e5:
        return f"{value:.4g}"
    return "-" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"


def numbers(values: Iterable[float], digits: int = 4) -> str:
    return ", ".join(number(value, digits) for value in values)


def interval(bounds: Interval | None, digits: int = 4) -> str:
    """One number where both ends round to it."""
    if bounds is None:
        return "-"
    low, high = (number(end, digits) for end in bounds)
    return low if low == high else f"[{low}, {high}]"


@contextmanager
def progress(label: str = "", total: int = 1) -> Iterator[Callable[..., None]]:
    """A bar on standard error, for the caller's own count and for the activities that the library
    reports. Where that is no terminal, a line at each quarter, or now and then for a long
    activity."""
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
        own, activities = (bar.add_task(label, visible=False) for _ in range(2))
        shown, spoke = 0, time.monotonic()

        def line(words: str, done: int, total: int) -> None:
            nonlocal spoke
            spoke = time.monotonic()
            if not console.is_terminal:
                warn(f"{words}: {done:,} of {total:,}")

        def update(done: int, total: int = total) -> None:
            nonlocal shown
            done = min(done, total)
            bar.update(own, completed=done, total=total, visible=True)
            if (quarter := 4 * done // max(total, 1)) > shown:
                shown = quarter
                line(label, done, total)

        def activity(words: str, done: int, total: int) -> None:
            done = min(done, total)
            bar.update(activities, description=words, completed=done, total=total, visible=True)
            if time.monotonic() - spoke > _QUIET_SECONDS:
                line(words, done, total)

        with watching_progress(activity):
            yield update
