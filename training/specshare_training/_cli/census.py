"""The `census` command."""

from typing import Annotated

from typer import Option

from specshare_env._files.documents import parse_value
from specshare_training._basics import storage
from specshare_training._benchmark.jobs.job import BUDGET
from specshare_training._census.census import census as run_census
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, show, warn

_LONGEST_NAME = 120


@opt.with_options(opt.Running)
def census(
    options: opt.Running,
    count: Annotated[int, Option(min=1, help="The number of scenarios per margin.")] = 28,
    users: Annotated[
        list[int] | None, Option(help="The number of users. Can be repeated. Default: 2 and 3.")
    ] = None,
    algo: Annotated[
        list[str] | None,
        Option(
            help="A learner, as in `probe`. Can be repeated. Default: history-tree. It "
            "observes only the distress signals, unless you add an observation, as in "
            "ppo@schedule."
        ),
    ] = None,
    margin: Annotated[
        list[float] | None,
        Option(help="Multiply the penalties by 1 + margin. Can be repeated. Default: 0."),
    ] = None,
    fading: Annotated[
        list[str] | None,
        Option(help="none, rayleigh or a Nakagami shape. Repeat it to use several in rotation."),
    ] = None,
    steps: Annotated[int, Option(min=1, help="Training steps per learner and scenario.")] = BUDGET,
    seed: opt.Seed = 0,
) -> None:
    """Train deviators on random scenarios in which Theorem 1 holds, or one condition fails."""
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
        warn(
            "With the default penalties, a constant power level earns most of each profit. Use "
            "--margin 0.5 for scenarios that need timing."
        )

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
        show(result.__report__())
    warn(f"The results and census.png are in {out}")
