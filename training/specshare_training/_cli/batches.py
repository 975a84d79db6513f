"""`benchmark` and `sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from specshare_env import SpecShareError
from specshare_training._basics.storage import safe_name
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, table, warn
from specshare_training._learners.registry import LEARNERS
from specshare_training._reports.ranking import cell_note, tables
from specshare_training._reports.results import Results
from specshare_training._studies.benchmark import benchmark as run_benchmark
from specshare_training._studies.generating import generate_tasks
from specshare_training._studies.suites import SUITE_IDS
from specshare_training._studies.sweep import sweep as run_sweep


def _show(results: Results, out: Path, json: bool) -> None:
    if json:
        print_json(results)
    else:
        for title, rows in tables(results).items():
            say(title, "bold")
            table(rows)
        say(cell_note(results))
        if any(row["lower_bound"] for row in results.summary):
            say("≥ marks a lower bound: an RL attacker's, or the audit's where that is higher.")
    if results.suite == SUITE_IDS["v1"]:
        warn("Version 1 hardly tells learners apart. To rank them, use --suite v3.")
    if results.stale:
        warn(
            f"{results.stale} saved jobs have other settings, code or package versions. "
            "They are kept, but not reported."
        )
    warn(f"Results and report.html are in {out}")
    for job in results.failures[:10]:
        warn(f"Failed: {job['entry']} on {job['scenario']}, seed {job['seed']}: {job['error']}")
    if results.failures:
        warn(f"{len(results.failures)} jobs failed. Run the command again to retry them.")
        raise Exit(1)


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
        str, Option(help="v3, the ladder, to rank learners; v1 and v2 for older results.")
    ] = "v1",
    track: Annotated[
        str | None, Option(help="bits or sharing; in v1, deviator or self-play. By default both.")
    ] = None,
    generate: Annotated[
        int | None,
        Option(
            min=0,
            metavar="SEED",
            help="Run generated tasks of the bits track instead: twelve in v3.",
        ),
    ] = None,
    seeds: opt.Seeds = 5,
    observation: Annotated[
        str | None, Option(help="What a deviator or a zip sees: signal, history or schedule.")
    ] = None,
    window: Annotated[int | None, Option(help="Bits in the history.")] = None,
    seed: opt.Seed = 0,
) -> None:
    """Score policies on the fixed suite, beside the paper's. Model files run pickled code."""
    if generate is not None and track not in (None, "bits"):
        raise SpecShareError("Generated tasks are of the bits track. Drop --track or --generate.")
    which, drawn = [suite] * (suite != "v1"), None
    is_third = suite.endswith("v3")
    if generate is not None:
        which = ["v3"] * is_third + [f"generated{generate}"]
    running = options.keywords(safe_name("-".join(["benchmark", *which, *(entries or ())]))[:100])
    with progress("Jobs") as update:
        if generate is not None:
            count, version = (12, "v3") if is_third else (10, "v2")
            drawn = generate_tasks(count, generate, suite=version)
        results = run_benchmark(
            entries or [],
            suite=suite,
            track=track,
            tasks=drawn,
            seeds=seeds,
            seed=seed,
            observation=observation,
            window=window,
            progress=update,
            **running,
        )
    _show(results, running["out"], options.json)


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
    with progress("Jobs") as update:
        results = run_sweep(plan, progress=update, **running)
    _show(results, running["out"], options.json)
