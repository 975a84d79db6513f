"""`phases` and `reproduce`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from specshare_baselines import Interval, negotiate
from specshare_baselines.internal import STUDIES, certify
from specshare_training._basics import storage
from specshare_training._basics.axes import save_figure
from specshare_training._cli import options as opt
from specshare_training._cli.output import interval, print_json, progress, say, table, warn
from specshare_training._paper.claims import claims, claims_table
from specshare_training._paper.figures import experiment_figure, region_figure


def phases(
    source: opt.ScenarioArgument,
    pilots: Annotated[
        str, Option(metavar="N,N,...", help="Slots for each pilot profile.")
    ] = "100,1000,10000,100000",
    seeds: opt.Seeds = 5,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Build the index policy from measured pilots, as in Section IV-D, and audit the result."""
    scenario = opt.scenario_from(source, changes)
    counts: list[Any] = [int(x) if x.is_integer() else x for x in opt.listed(pilots, "--pilots")]
    runs: list[dict[str, Any]] = []
    with progress("Negotiations", len(counts) * seeds) as update:
        for count in counts:
            for each in range(seed, seed + seeds):
                made = negotiate(scenario, count, seed=each)
                runs.append(
                    {"pilots": count, "seed": each}
                    | {key: value for key, value in vars(made).items() if key != "policy"}
                    | {"nash_conv": made.policy and certify(scenario, made.policy).nash_conv}
                )
                update(len(runs))
    if json or not runs:
        print_json({"scenario": scenario.name, "runs": runs})
        return
    say(f"{scenario.name}: the index policy from measured pilots, over {seeds} seeds\n", "bold")
    rows = [["Pilots", "Slots in all", "Policy found", "Mean NashConv", "Worst NashConv"]]
    for count in dict.fromkeys(counts):
        own = [run for run in runs if run["pilots"] == count]
        found = np.array([run["nash_conv"] for run in own if run["nash_conv"]]).reshape(-1, 2)
        ends = [Interval(*f(found, axis=0)) if len(found) else None for f in (np.mean, np.max)]
        slots = f"{own[0]['pilot_slots']:,}"
        rows.append([f"{count:,}", slots, f"{len(found)} of {len(own)}", *map(interval, ends)])
    table(rows)
    sent = runs[-1]["messages"]
    say(f"Messages: {', '.join(f'{kind} {n}' for kind, n in sent.items())}.")
    say(f"In all {sum(sent.values())}; the paper's formula gives {runs[-1]['paper_overhead']}.")


def reproduce(
    out: Annotated[Path, Option(help="A folder for the plots and their data.")] = Path(
        "results/paper"
    ),
    draws: Annotated[
        int, Option(min=1, help="Rayleigh draws a point; the grid study takes four times as many.")
    ] = 1000,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Redo the paper's Fig. 1 and the experiments of Section V, and test the claims of its text."""
    drawn = [name for name in STUDIES if name != "grids"]
    files = [f"{name}.csv" for name in (*STUDIES, "claims")] + [f"{n}.png" for n in drawn]
    storage.refuse_existing([out / name for name in (*files, "results.json")], overwrite)
    data = {}
    with progress("Experiments", len(STUDIES)) as update:
        for name, study in STUDIES.items():
            data[name] = study(draws, seed)
            update(len(data))
    data["claims"] = claims(data)
    for name, rows in data.items():
        storage.write_file(out / f"{name}.csv", storage.csv_text(rows))
    answer = {"draws": draws, "seed": seed, "claims": data["claims"], "grids": data["grids"]}
    storage.write_versioned(out / "results.json", "reproduction", answer)
    for name in drawn:
        draw = partial(region_figure, draws=draws) if name == "region" else experiment_figure
        save_figure(draw(data[name]), out / f"{name}.png")
    if json:
        print_json(answer)
    else:
        table(claims_table(data["claims"]), prose=True)
        grids = [
            (str(r["users"]), r["levels"], f"{r['feasible_fraction']:.2%}") for r in data["grids"]
        ]
        table([("Users", "Power levels", "Draws on which the index policy is feasible"), *grids])
    warn(f"Wrote the plots and their data to {out}")
