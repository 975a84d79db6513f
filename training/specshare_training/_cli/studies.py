"""The `phases` and `reproduce` commands."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from specshare_baselines import Interval, negotiate
from specshare_baselines._basics.files import refuse_existing, write_file
from specshare_baselines._basics.report import interval
from specshare_baselines._bounds.auditor import certify
from specshare_baselines._design.experiments import STUDIES
from specshare_baselines._design.phases import describe_messages
from specshare_env import Scenario
from specshare_training._basics import storage
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, table, warn
from specshare_training._paper.claims import claims, claims_table
from specshare_training._plots.axes import save_figure
from specshare_training._plots.paper import experiment_figure, region_figure

_PAPER_FOLDER = Path("results/paper")
_PLOTTED = [name for name in STUDIES if name != "grids"]


def phases(
    source: opt.ScenarioArgument,
    pilots: Annotated[
        str, Option(metavar="N,N,...", help="Time slots per pilot measurement.")
    ] = "100,1000,10000,100000",
    seeds: opt.Seeds = 5,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Estimate the index policy from pilot measurements (Section IV-D), and audit it."""
    scenario = opt.scenario_from(source, changes)
    # A count that is not whole is passed on as it is, for `negotiate` to refuse.
    given = opt.listed(pilots, "--pilots")
    counts: list[Any] = [int(count) if count.is_integer() else count for count in given]

    runs: list[dict[str, Any]] = []
    with progress("Negotiations", len(counts) * seeds) as update:
        for count in counts:
            for run_seed in range(seed, seed + seeds):
                runs.append(_audited_negotiation(scenario, count, run_seed))
                update(len(runs))

    if json or not runs:
        print_json({"scenario": scenario.name, "runs": runs})
    else:
        title = f"the index policy from measured pilots, over {seeds} seeds"
        say(f"{scenario.name}: {title}\n", "bold")
        _show_negotiations(runs)


def _audited_negotiation(scenario: Scenario, pilots: int, seed: int) -> dict[str, Any]:
    outcome = negotiate(scenario, pilots, seed=seed)
    nash_conv = None
    if outcome.policy:
        nash_conv = certify(scenario, outcome.policy).nash_conv

    run = {"pilots": pilots, "seed": seed, **vars(outcome), "nash_conv": nash_conv}
    del run["policy"]
    return run


def _show_negotiations(runs: list[dict[str, Any]]) -> None:
    rows = [["Pilots", "Total slots", "Policy found", "Mean NashConv", "Worst NashConv"]]
    for count in dict.fromkeys(run["pilots"] for run in runs):
        own = [run for run in runs if run["pilots"] == count]
        rows.append(_pilots_row(count, own))
    table(rows)

    last = runs[-1]
    say(describe_messages(last["messages"], last["paper_overhead"]))


def _pilots_row(count: int, runs: list[dict[str, Any]]) -> list[str]:
    """Summarise the runs with one number of pilots."""
    nash_convs = [run["nash_conv"] for run in runs if run["nash_conv"]]
    mean = worst = None
    if nash_convs:
        mean = Interval(*np.mean(nash_convs, axis=0))
        worst = Interval(*np.max(nash_convs, axis=0))
    return [
        f"{count:,}",
        f"{runs[0]['pilot_slots']:,}",
        f"{len(nash_convs)} of {len(runs)}",
        interval(mean),
        interval(worst),
    ]


def reproduce(
    out: Annotated[Path, Option(help="A folder for the plots and their data.")] = _PAPER_FOLDER,
    draws: Annotated[
        int, Option(min=1, help="Rayleigh draws per point. The power grid study uses 4 times more.")
    ] = 1000,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Rerun the paper's experiments (Fig. 1 and Section V), and test the paper's claims."""
    files = [f"{name}.csv" for name in (*STUDIES, "claims")]
    files += [f"{name}.png" for name in _PLOTTED]
    files.append("results.json")
    refuse_existing([out / name for name in files], overwrite)

    data = {}
    with progress("Experiments", len(STUDIES)) as update:
        for name, study in STUDIES.items():
            data[name] = study(draws, seed)
            update(len(data))
    data["claims"] = claims(data)
    answer = {"draws": draws, "seed": seed, "claims": data["claims"], "grids": data["grids"]}

    for name, rows in data.items():
        write_file(out / f"{name}.csv", storage.csv_text(rows))
    storage.write_versioned(out / "results.json", "reproduction", answer)
    for name in _PLOTTED:
        if name == "region":
            figure = region_figure(data[name], draws=draws)
        else:
            figure = experiment_figure(data[name])
        save_figure(figure, out / f"{name}.png")

    if json:
        print_json(answer)
    else:
        table(claims_table(data["claims"]), prose=True)
        _show_grids(data["grids"])
    warn(f"Wrote the plots and their data to {out}")


def _show_grids(grids: list[dict[str, Any]]) -> None:
    rows = [("Users", "Power levels", "Draws on which the index policy is feasible")]
    for grid in grids:
        feasible = f"{grid['feasible_fraction']:.2%}"
        rows.append((str(grid["users"]), grid["levels"], feasible))
    table(rows)
