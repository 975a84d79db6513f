"""`benchmark` and `sweep`."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from specshare_env import SpecShareError
from specshare_env._arguments.resolving import NOT_PASSED
from specshare_training._basics.storage import safe_name
from specshare_training._benchmark.benchmark import benchmark as run_benchmark
from specshare_training._benchmark.jobs.job import Task
from specshare_training._benchmark.results.collecting import FailedJobsWarning
from specshare_training._benchmark.results.results import (
    Results,
    failure_lines,
    full_report,
)
from specshare_training._benchmark.rules import (
    CURRENT_SUITE,
    DEFAULT_SUITE,
    SUITES,
    first_suite_with,
)
from specshare_training._benchmark.suites import generate_tasks, short_name, task_of
from specshare_training._benchmark.sweep import sweep as run_sweep
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, show, warn
from specshare_training._learners.registry import LEARNERS

_LONGEST_NAME = 100


@contextmanager
def _failures_told_last() -> Iterator[None]:
    """`_show` puts them after the tables, where they are seen."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FailedJobsWarning)
        yield


def _show(results: Results, out: Path, json: bool, retry: str = "") -> None:
    if json:
        print_json(results)
    else:
        show(full_report(results))

    if results.stale:
        warn(
            f"{results.stale} saved jobs have other settings, code or package versions. "
            "They are kept, but not reported."
        )
    warn(f"Results and report.html are in {out}")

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
            f"{', '.join(LEARNERS)}; ppo@schedule names an observation too. "
            "With none, only the reference rows.",
        ),
    ] = None,
    suite: Annotated[
        str, Option(help="v5 is the current one; v1 to v4 are kept for earlier results.")
    ] = DEFAULT_SUITE,
    track: Annotated[
        str | None, Option(help="bits or sharing; in v1, deviator or self-play. By default both.")
    ] = None,
    task: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Only this task, such as SpecShare/TurnsEasy-v1; may repeat."),
    ] = None,
    generate: Annotated[
        int | None,
        Option(
            min=0,
            metavar="SEED",
            help="Run practice tasks instead: in v5, six of sharing, or with --track bits twelve.",
        ),
    ] = None,
    seeds: opt.Seeds = 5,
    observation: Annotated[
        str | None, Option(help="What a deviator or a zip sees: signal, history or schedule.")
    ] = None,
    window: Annotated[int | None, Option(help="Bits in the history.")] = None,
    last_action: opt.LastAction = None,
    reuse: Annotated[
        bool, Option("--reuse", help="Keep the jobs of your entries that an earlier run finished.")
    ] = False,
    seed: opt.Seed = 0,
) -> None:
    """Score policies on the fixed suite, beside the paper's. Model files run pickled code."""
    if task and generate is not None:
        raise SpecShareError("--task names the tasks already. Drop --generate.")
    if task and any(track not in (None, task_of(one).track) for one in task):
        raise SpecShareError(f"--task names a task that is not of the {track} track. Drop --track.")
    suite = short_name(suite)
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
    """Run scenarios x learners x seeds from one file. A rerun does only what is missing."""
    if seed is not None:
        warn("--seed has no effect here: the file's `seeds` decides.")
    running = options.keywords(plan.stem)
    with progress("Jobs") as update, _failures_told_last():
        results = run_sweep(plan, progress=update, **running)
    _show(results, running["out"], options.json)
