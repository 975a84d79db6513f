"""`census`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from specshare_env._files.documents import parse_value
from specshare_training._basics import storage
from specshare_training._benchmark.jobs.job import BUDGET
from specshare_training._census.census import Census
from specshare_training._census.census import census as run_census
from specshare_training._census.verdicts import BLUNT, headlines
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, table, warn
from specshare_training._evaluation.deviation import PROFITABLE

_CASES_SHOWN = 10
_LONGEST_NAME = 120


@opt.with_options(opt.Running)
def census(
    options: opt.Running,
    count: Annotated[int, Option(min=1, help="How many scenarios to draw for each margin.")] = 28,
    users: Annotated[
        list[int] | None, Option(help="Users in a scenario; may repeat. By default 2 and 3.")
    ] = None,
    algo: Annotated[
        list[str] | None,
        Option(
            help="A deviator, as in `probe`; may repeat. By default history-tree. It sees the bits "
            "alone, unless named as in ppo@schedule."
        ),
    ] = None,
    margin: Annotated[
        list[float] | None,
        Option(help="How far the fines exceed the paper's; may repeat. By default 0; try 0.5."),
    ] = None,
    fading: Annotated[
        list[str] | None,
        Option(help="none, rayleigh or a Nakagami shape; may repeat, and they take turns."),
    ] = None,
    steps: Annotated[int, Option(min=1, help="Slots for each learner on each scenario.")] = BUDGET,
    seed: opt.Seed = 0,
) -> None:
    """Put the theorem on trial: train deviators where it holds, and where each condition fails."""
    words = ["census"]
    words += algo or []
    words += [str(size) for size in users or []]
    words += [f"margin{one:g}" for one in margin or []]
    words += fading or []
    words.append(f"count{count}-steps{steps}-seed{seed}")
    folder_name = storage.safe_name("-".join(words))[:_LONGEST_NAME]
    running = options.keywords(folder_name)
    out = running["out"]

    fadings = [None if one.lower() == "none" else parse_value(one) for one in fading or ["none"]]
    if not margin:
        warn("With the paper's fines, a constant earns most profits. For timing: --margin 0.5.")

    with progress("Learners") as update:
        result = run_census(
            count,
            users=users or [2, 3],
            algo=algo or ["history-tree"],
            margin=margin or 0.0,
            fading=fadings,
            seed=seed,
            steps=steps,
            progress=update,
            **running,
        )

    if options.json:
        print_json(result)
    else:
        _show_table(result, steps)
        _show_flagged_cases(result, out)
    warn(f"The results and census.png are in {out}")


def _show_table(result: Census, steps: int) -> None:
    title = f"Theorem 1 on {len(result.cases)} scenarios, with {steps:,} slots for each learner"
    say(f"{title}\n", "bold")
    table(result.table)
    say(
        f"A profit is a gain over {PROFITABLE} of the best solo payoff. "
        "A learner's column has the profits that it found,\n"
        "and in brackets the median part that it recovered. A profit needs timing if the best\n"
        f"constant level recovers under {BLUNT:.0%} of it.\n"
    )
    for line in headlines(result.cases):
        say(line)


def _show_flagged_cases(result: Census, out: Path) -> None:
    flagged = []
    for case in result.cases:
        flagged += case["doubts"].items()

    for why, line in flagged[:_CASES_SHOWN]:
        say(f"\nWorth a look, as {why}:\n  {line}")
    if len(flagged) > _CASES_SHOWN:
        say(f"\nAll {len(flagged)} such cases are in {out / 'cases'}.")
    else:
        say()
