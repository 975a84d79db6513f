"""The `specshare` command."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from specshare_env import SpecShareError
from specshare_training._cli import (
    analysis,
    batches,
    census,
    design,
    frontier,
    learning,
    scenarios,
    studies,
)
from specshare_training._cli.options import with_placeholders
from specshare_training._cli.output import plain_warnings, warn

_BAD_INPUT = 2
_SIGNAL_BASE = 128  # A shell reports death by signal n as status 128 + n.


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> Any:
        """Hide the type that newer Typers show beside `--help` and beside each argument."""
        parameters = super().get_params(ctx)
        for parameter in parameters:
            is_argument = not parameter.opts[0].startswith("-")
            if is_argument or "--help" in parameter.opts:
                vars(parameter)["display_type_rich"] = lambda ctx: None
        return parameters


class _Group(TyperGroup, _Command):
    pass


app = typer.Typer(
    cls=_Group,
    help="SpecShare is a multi-agent RL environment in which radios share a frequency band. "
    "It computes best responses, so you can see how far an agent is from "
    "optimal.\n\nStart with: specshare probe SpecShare/OvershootEasy-v1 --algo "
    "history-tree",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Scenarios and policies": (
        scenarios.scenarios,
        scenarios.check,
        analysis.simulate,
        analysis.audit,
        analysis.cross_play,
        design.design,
    ),
    "Training and evaluation": (
        learning.probe,
        learning.train,
        learning.evaluate,
        batches.benchmark,
        batches.sweep,
    ),
    "Studies": (census.census, frontier.frontier, studies.phases, studies.reproduce),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"specshare {version('specshare-env')}")
        raise typer.Exit


@app.callback()
def _options(
    asked: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, metavar=""),
    ] = False,
) -> None:
    pass


for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(cls=_Command, rich_help_panel=_panel)(with_placeholders(_command))


@contextmanager
def _stopping_gently() -> Iterator[None]:
    """Treat SIGTERM from a batch scheduler like Ctrl-C: keep finished work, and exit with 143."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    heard = []

    def stop(number: int, frame: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        if heard:
            raise SystemExit(_SIGNAL_BASE + heard[0])


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. The exit status is 0 for any result, and 2 for invalid input."""
    for stream in (sys.stdout, sys.stderr):
        # A narrow code page must not cost the user a result.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    try:
        with _stopping_gently(), plain_warnings():
            app(arguments, prog_name="specshare")
    except MemoryError:
        warn("Error: out of memory. Use fewer episodes, users or levels, or a shorter window.")
        raise SystemExit(_BAD_INPUT) from None
    except (SpecShareError, OSError) as error:
        warn(f"Error: {error}")
        raise SystemExit(_BAD_INPUT) from None
