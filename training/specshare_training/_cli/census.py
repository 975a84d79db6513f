"""`census`."""

from typing import Annotated

from typer import Option

from specshare_baselines.internal import PROFITABLE
from specshare_training._basics import storage
from specshare_training._census.census import census as run_census
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, table, warn
from specshare_training._jobs.job import BUDGET


@opt.with_options(opt.Running)
def census(
    options: opt.Running,
    count: Annotated[int, Option(min=1, help="How many scenarios to draw.")] = 28,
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
    steps: Annotated[int, Option(min=1, help="Slots for each learner on each scenario.")] = BUDGET,
    seed: opt.Seed = 0,
) -> None:
    """Put the theorem on trial: train deviators where it holds, and where each condition fails."""
    chosen = [*(algo or ()), *map(str, users or ()), f"count{count}-steps{steps}-seed{seed}"]
    running = options.keywords(storage.safe_name("-".join(["census", *chosen]))[:120])
    out, users, algo = running["out"], users or [2, 3], algo or ["history-tree"]
    with progress("Learners") as update:
        result = run_census(
            count, users=users, algo=algo, seed=seed, steps=steps, progress=update, **running
        )
    if options.json:
        print_json(result)
    else:
        say(f"Theorem 1 on {count} scenarios, with {steps:,} slots for each learner\n", "bold")
        table(result.table)
        say(
            f"A profit is a gain over {PROFITABLE} of the best solo payoff. A learner's column has "
            "the profits that it found,\nand in brackets the median part that it recovered."
        )
        doubts = [(why, line) for case in result.cases for why, line in case["doubts"].items()]
        for why, line in doubts[:10]:
            say(f"\nWorth a look, as {why}:\n  {line}")
        say(f"\nAll {len(doubts)} such cases are in {out / 'cases'}." * (len(doubts) > 10))
    warn(f"The results and census.png are in {out}")
