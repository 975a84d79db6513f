"""`benchmark` and `sweep`."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from specshare_baselines._basics.report import Report
from specshare_env import SpecShareError
from specshare_env._arguments.resolving import NOT_PASSED
from specshare_training._basics.storage import plain, safe_name
from specshare_training._benchmark.benchmark import benchmark as run_benchmark
from specshare_training._benchmark.benchmark import resolve_suite
from specshare_training._benchmark.jobs.job import Task
from specshare_training._benchmark.results.collecting import FailedJobsWarning
from specshare_training._benchmark.results.results import (
    Results,
    failure_lines,
    report_parts,
)
from specshare_training._benchmark.rules import (
    CURRENT_SUITE,
    DEFAULT_SUITE,
    SUITES,
    first_suite_with,
)
from specshare_training._benchmark.suites import generate_tasks, task_of
from specshare_training._benchmark.sweep import sweep as run_sweep
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, show, warn
from specshare_training._learners.registry import LEARNERS

_LONGEST_NAME = 100


@contextmanager
def _failures_told_last() -> Iterator[None]:
    """Suppress the warning about failed jobs, which `_show` prints after the tables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FailedJobsWarning)
        yield


def _show(results: Results, out: Path, json: bool, retry: str = "") -> None:
    if json:
        print_json(plain(results) | {"leaderboard": results.leaderboard})
    else:
        show(Report("", report_parts(results)))

    if results.stale:
        warn(
            f"{results.stale} saved jobs have other settings, code or package versions. "
            "They are kept, but not reported."
        )
    warn(f"The details are in {out / 'report.html'}, beside the CSV files and figures.")

    for line in failure_lines(results):
        warn(line)
    if results.failures:
        warn(f"{len(results.failures)} jobs failed. Run the command again to retry them{retry}.")
        raise Exit(1)


def _folder_name(suite: str, generate: int | None, entries: list[str]) -> str:
    words = ["benchmark"]
    if generate is not None:
        if SUITES[suite].one_user.equal_budgets:
            words.append(suite)
        words.append(f"generated{generate}")
    elif suite != DEFAULT_SUITE:
        words.append(suite)
    words += entries
    return safe_name("-".join(words))[:_LONGEST_NAME]


def _generated_tasks(suite: str, track: str | None, seed: int) -> Sequence[Task]:
    for one in reversed(SUITES[suite if suite != DEFAULT_SUITE else first_suite_with("bits")]):
        if one.draw and track in (None, one.name):
            return generate_tasks(one.practice_count, seed, suite=one.first_suite)
    raise SpecShareError(
        f"Suite {suite} generates only the bits track. Add --suite {CURRENT_SUITE}."
    )


@opt.with_options(opt.Running)
def benchmark(
    options: opt.Running,
    entries: Annotated[
        list[str] | None,
        Argument(
            metavar="ENTRY",
            help="A run folder, a stable-baselines3 zip, module:factory, or one of "
            f"{', '.join(LEARNERS)}; ppo@schedule also sets the observation. "
            "Without an entry, only the controls run.",
        ),
    ] = None,
    suite: Annotated[
        str | None,
        Option(help="v1 to v5. The default is v5 with --track bits or sharing, and otherwise v1."),
    ] = None,
    track: Annotated[
        str | None, Option(help="bits or sharing; in v1, deviator or self-play. By default both.")
    ] = None,
    task: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Run only this task, such as TurnsEasy-v1. Can be repeated."),
    ] = None,
    generate: Annotated[
        int | None,
        Option(
            min=0,
            metavar="SEED",
            help="Run practice tasks instead. Suite v5 has six, or twelve with --track bits.",
        ),
    ] = None,
    seeds: opt.Seeds = 5,
    observation: Annotated[
        str | None, Option(help="The observation: signal, history or schedule.")
    ] = None,
    window: Annotated[int | None, Option(help="Number of signals in the history.")] = None,
    last_action: opt.LastAction = None,
    reuse: Annotated[
        bool,
        Option(
            "--reuse",
            help="Keep your entries' finished jobs, except those that an interruption pushed over "
            "the budget.",
        ),
    ] = False,
    seed: opt.Seed = 0,
) -> None:
    """Rank entries beside the controls and the published learners. Zips run pickled code."""
    if task and generate is not None:
        raise SpecShareError("--task names the tasks already. Drop --generate.")
    if task and any(track not in (None, task_of(one).track) for one in task):
        raise SpecShareError(f"--task names a task that is not of the {track} track. Drop --track.")
    # Without --suite, `--generate --track bits` keeps its released meaning.
    is_track_free = task or (generate is not None and track == "bits")
    suite = resolve_suite(suite or NOT_PASSED, None if is_track_free else track)
    if suite != CURRENT_SUITE and not task:
        warn(f"This is suite {suite}. The current one is {CURRENT_SUITE}: --suite {CURRENT_SUITE}.")

    entries = entries or []
    running = options.keywords(_folder_name(suite, generate, [*(task or ()), *entries]))
    with progress("Jobs") as update, _failures_told_last():
        tasks = (task or None) if generate is None else _generated_tasks(suite, track, generate)
        results = run_benchmark(
            entries,
            suite=suite,
            track=track,
            tasks=tasks,
            seeds=seeds,
            seed=seed,
            observation=observation,
            window=window,
            last_action=NOT_PASSED if last_action is None else last_action,
            reuse=reuse,
            progress=update,
            **running,
        )
    _show(results, running["out"], options.json, retry=", with --reuse to keep the others")


@opt.with_options(opt.Running)
def sweep(
    options: opt.Running,
    plan: Annotated[Path, Argument(help="A TOML, YAML or JSON file: scenarios, learners, seeds.")],
    seed: Annotated[int | None, Option(hidden=True)] = None,
) -> None:
    """Train every learner on every scenario with every seed. A rerun skips finished jobs."""
    if seed is not None:
        warn("--seed has no effect here: the file's `seeds` decides.")
    running = options.keywords(plan.stem)
    with progress("Jobs") as update, _failures_told_last():
        results = run_sweep(plan, progress=update, **running)
    _show(results, running["out"], options.json)
