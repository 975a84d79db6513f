"""The `frontier` command."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from specshare_baselines import Interval
from specshare_baselines._basics.files import refuse_existing, write_file
from specshare_env import SpecShareError, load_scenario
from specshare_training._basics import storage
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, show, warn
from specshare_training._frontier.frontier import frontier as run_frontier
from specshare_training._frontier.parameters import PARAMETERS
from specshare_training._frontier.results import Frontier, FrontierMap
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.frontier import plot_frontier

_LONGEST_NAME = 80


def frontier(
    source: opt.ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        Option(help=f"One of {', '.join(PARAMETERS)}. Default: discount. Give two for a map."),
    ] = None,
    values: Annotated[
        list[str] | None,
        Option(
            metavar="X,X,...",
            help="The values to train at, as in 0.5,0.6,0.7. Give one list per --vary. "
            "Default: evenly spaced.",
        ),
    ] = None,
    user: Annotated[int | None, Option(help="The deviating user. Default: the last.")] = None,
    algo: Annotated[
        str,
        Option(
            help="A learner as in `probe`, or module:factory. You can add an observation, as in "
            "ppo@history."
        ),
    ] = "ppo",
    seeds: Annotated[int, Option(min=0, help="Training runs per value; 0 only audits.")] = 3,
    steps: opt.Steps = None,
    out: Annotated[
        Path | None,
        Option(help="The image file. The data is saved next to it. Default: in results/."),
    ] = None,
    workers: opt.Workers = None,
    changes: opt.Changes = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Plot the optimal and the learned gain from deviating, as one or two parameters vary."""
    start = opt.source_from(source, changes)
    scenario = load_scenario(start)
    if algo == "ppo" and seeds and start is scenario:
        warn(
            "This learner observes the opponents' schedule. To learn from the distress signal "
            "only, use --algo history-tree."
        )
    vary = vary or ["discount"]
    places = _training_values(values or [], len(vary))

    name = f"frontier-{scenario.name[:_LONGEST_NAME]}-{'-'.join(vary)}"
    out = out or Path("results", f"{storage.safe_name(name)}.png")
    check_image_path(out, overwrite)
    data_files = [out.with_suffix(".csv"), out.with_suffix(".json")]
    refuse_existing(data_files, overwrite)

    with progress("Learners") as update:
        result = run_frontier(
            start,
            vary,
            places,
            user=user,
            algo=algo,
            seeds=seeds,
            seed=seed,
            steps=steps,
            workers=workers,
            out=out.with_name(f"{out.stem}-points"),
            overwrite=overwrite,
            progress=update if seeds else None,
        )
    _write(result, out)

    if json:
        print_json(result)
    else:
        show(result.__report__())
    warn(f"Wrote {out}, and its data as CSV and JSON")


def _training_values(
    texts: list[str], num_parameters: int
) -> list[float] | list[list[float]] | None:
    """Parse `--values` into one list, or into one list per parameter of a map."""
    lists = [opt.listed(text, "--values") for text in texts]
    if not lists:
        return None
    if len(lists) != num_parameters:
        raise SpecShareError("Give --values once for each --vary, or not at all.")
    return lists[0] if num_parameters == 1 else lists


def _write(result: Frontier | FrontierMap, out: Path) -> None:
    kind = "map" if isinstance(result, FrontierMap) else "frontier"
    storage.write_versioned(out.with_suffix(".json"), kind, vars(result), indent=None)
    write_file(out.with_suffix(".csv"), storage.csv_text(_csv_rows(result)))
    save_figure(plot_frontier(result), out)


def _csv_rows(result: Frontier | FrontierMap) -> list[dict[str, Any]]:
    names = [result.parameter] if isinstance(result, Frontier) else result.parameters

    def shared_cells(value: Any, kind: str, gain: Interval | None) -> dict[str, Any]:
        low, high = gain or (None, None)
        place = dict(zip(names, np.ravel(value).tolist(), strict=True))
        return {**place, "kind": kind, "gain_low": low, "gain_high": high}

    rows = []
    for certified in result.certified:
        cells = shared_cells(certified.value, "certified", certified.gain)
        rows.append({**cells, "theorem_holds": certified.holds})
    for learned in result.learned:
        cells = shared_cells(learned.value, result.algo, learned.gain_interval)
        gains = {"gain": learned.gain, "constant_gain": learned.constant_gain}
        rows.append({**cells, "seed": learned.seed, **gains})
    return rows
