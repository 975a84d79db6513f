"""Terminal output. Nothing is interpreted as markup, so user-supplied text is shown as it is."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text
from typer import Context

from specshare_baselines._basics.progress import watching_progress
from specshare_baselines._basics.report import Report, printable
from specshare_env import SpecShareWarning
from specshare_training._basics.storage import json_text

_QUIET_SECONDS = 5
_PIPE_WIDTH = 120  # Columns, where the output is no terminal.
_CELL_PADDING = 2
_STDOUT = 1
_STDERR = 2


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    return console


def _text(words: str, style: str = "") -> Text:
    return Text(printable(words), style)


def say(words: str = "", style: str = "") -> None:
    console = _console()
    console.print(_text(words, style), soft_wrap=not console.is_terminal)


def warn(words: str) -> None:
    _console(stderr=True).print(_text(words), soft_wrap=True)


# Answers that wait for standard output to be given back: a list for each redirection.
_held: list[list[str]] = []


@contextmanager
def _only_the_answer() -> Iterator[None]:
    """Redirect all other output to standard error, including that of child processes."""
    sys.stdout.flush()
    real_stdout = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    _held.append([])
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(real_stdout, _STDOUT)
        os.close(real_stdout)
        sys.stdout.write("".join(_held.pop()))


def reserve_stdout(context: Context, json: bool) -> bool:
    if json:
        context.find_root().with_resource(_only_the_answer())
    return json


def print_answer(text: str) -> None:
    if _held:
        _held[-1].append(text)
    else:
        sys.stdout.write(text)


def print_json(data: Any) -> None:
    print_answer(json_text(data))


class _Remarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each SpecShare warning once and without a source line, and print the log messages."""
    log = logging.getLogger("specshare")
    remarks = _Remarks()
    shown = set()
    previous = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **keywords: Any) -> None:
        if not issubclass(category, SpecShareWarning):
            previous(message, category, *rest, **keywords)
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


def _split_columns(rows: Sequence[Sequence[str]], room: int) -> list[list[int]]:
    """Groups of columns that fit side by side. Each starts with column 0, the labels."""
    columns = zip(*rows, strict=True)
    widths = [max(map(len, column)) + _CELL_PADDING for column in columns]

    groups = [[0]]
    for column in range(1, len(widths)):
        group = groups[-1]
        gaps = len(group)
        needed = sum(widths[member] for member in group) + gaps + widths[column]
        if needed > room and len(group) > 1:
            groups.append([0, column])
        else:
            group.append(column)
    return groups


def table(rows: Sequence[Sequence[str]], prose: bool = False, has_header: bool = True) -> None:
    """Print rows of cells. Prose wraps, and a wide table of figures is split."""
    console = _console()
    body = rows[1:] if has_header else rows
    room = sys.maxsize if prose else console.width

    for columns in _split_columns(rows, room):
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=has_header)
        for column in columns:
            keep_whole = prose and column == 0
            grid.add_column(_text(rows[0][column]), overflow="fold", no_wrap=keep_whole)
        for row in body:
            grid.add_row(*(_text(row[column]) for column in columns))
        console.print(grid)
        console.print()


def show(report: Report) -> None:
    """Print a result's report, with its tables fitted to the terminal."""
    if report.title:
        say(f"{report.title}\n", "bold")
    for part in report.parts:
        if isinstance(part, str):
            say(f"{part}\n")
        else:
            table(part.rows, part.is_prose, part.has_header)


@contextmanager
def progress(label: str = "", total: int = 1) -> Iterator[Callable[..., None]]:
    """Show a progress bar on standard error, and yield a function that updates it.

    The bar also shows the activities that the library reports. If standard error is not a terminal,
    a line is printed at each quarter, and every few seconds during a long activity.
    """
    console = _console(stderr=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        own_row = bar.add_task(label, visible=False)
        activity_row = bar.add_task(label, visible=False)
        quarters_shown = 0
        last_line_at = time.monotonic()

        def line(words: str, done: int, total: int) -> None:
            nonlocal last_line_at
            last_line_at = time.monotonic()
            if not console.is_terminal:
                warn(f"{words}: {done:,} of {total:,}")

        def update(done: int, total: int = total) -> None:
            nonlocal quarters_shown
            done = min(done, total)
            bar.update(own_row, completed=done, total=total, visible=True)
            quarters = 4 * done // max(total, 1)
            if quarters > quarters_shown:
                quarters_shown = quarters
                line(label, done, total)

        def activity(words: str, done: int, total: int) -> None:
            done = min(done, total)
            bar.update(activity_row, description=words, completed=done, total=total, visible=True)
            if time.monotonic() - last_line_at > _QUIET_SECONDS:
                line(words, done, total)

        with watching_progress(activity):
            yield update
