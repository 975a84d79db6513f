"""`census`, `frontier`, `phases` and `reproduce`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from specshare_baselines import Interval, negotiate
from specshare_baselines.internal import PROFITABLE, STUDIES, certify
from specshare_env import SpecShareError
from specshare_env.internal import to_number
from specshare_training._basics import storage
from specshare_training._basics.axes import check_image_path, save_figure
from specshare_training._census.census import census as run_census
from specshare_training._cli import options as opt
from specshare_training._cli.output import interval, number, print_json, progress, say, table, warn
from specshare_training._jobs.job import BUDGET
from specshare_training._paper.claims import claims, claims_table
from specshare_training._paper.figures import experiment_figure, region_figure
from specshare_training._studies.frontier import Frontier, FrontierMap
from specshare_training._studies.frontier import frontier as run_frontier
from specshare_training._studies.parameters import PARAMETERS
from specshare_training._studies.plots import plot_frontier


def _listed(text: str, option: str) -> list[float]:
    try:
        return [to_number(part) for part in text.replace(",", " ").split()]
    except ValueError as error:
        raise SpecShareError(f"{option} takes numbers with commas between: {error}.") from None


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


def _frontier_rows(result: Frontier | FrontierMap) -> list[dict[str, Any]]:
    names = [result.parameter] if isinstance(result, Frontier) else result.parameters

    def row(value: Any, kind: str, ends: Any, **more: Any) -> dict[str, Any]:
        low, high = ends or (None, None)
        place = dict(zip(names, np.ravel(value).tolist(), strict=True))
        return {**place, "kind": kind, "gain_low": low, "gain_high": high, **more}

    return [row(p.value, "certified", p.gain, theorem_holds=p.holds) for p in result.certified] + [
        row(p.value, result.algo, p.gain_interval, seed=p.seed, gain=p.gain) for p in result.learned
    ]


def _span(rising: list[str]) -> str:
    return " to ".join(dict.fromkeys(rising[:1] + rising[-1:])) or "-"


def _show_map(result: FrontierMap) -> None:
    first, second = result.parameters
    say(f"{result.scenario}, user {result.user}: the best gain that {result.algo} found\n", "bold")
    best = {p.value: p.gain for p in sorted(result.learned, key=lambda p: p.gain)}
    xs, ys = (sorted({point[side] for point in best}) for side in (0, 1))
    rows = [[f"{y:.4g}", *(number(best.get((x, y)), 3) for x in xs)] for y in reversed(ys)]
    if rows:
        table([[f"{second} by {first}", *(f"{x:.4g}" for x in xs)], *rows])
    say(f"Theorem 1 holds on {np.mean(result.holds):.0%} of the map.")


def _show_frontier(result: Frontier) -> None:
    where = ", ".join(f"{value:.4g}" for value in result.boundaries)
    verdict = f"changes at {result.parameter} {where}" if where else "is the same throughout"
    say(f"{result.scenario}, user {result.user}: the theorem's verdict {verdict}\n", "bold")
    trained = {point.value for point in result.learned}
    rows = [(result.parameter, "Theorem", "Certified gain", "Learned gains", "Recovered")]
    for point in [p for p in result.certified if p.value in trained] or result.certified[::10]:
        own = [p for p in result.learned if p.value == point.value]
        gains = sorted(p.gain for p in own)
        fractions = sorted(p.fraction_recovered for p in own if p.fraction_recovered is not None)
        learned = _span([number(gain) for gain in gains]), _span([f"{x:.0%}" for x in fractions])
        holds = "holds" if point.holds else "fails"
        rows.append((f"{point.value:.4g}", holds, interval(point.gain), *learned))
    table(rows)


def frontier(
    source: opt.ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        Option(help=f"{', '.join(PARAMETERS)}. By default discount. Give it twice for a map."),
    ] = None,
    values: Annotated[
        list[str] | None,
        Option(
            metavar="X,X,...",
            help="Where to train, as in 0.5,0.6,0.7; once for each --vary. By default even steps.",
        ),
    ] = None,
    user: Annotated[int | None, Option(help="The deviator. By default the last user.")] = None,
    algo: Annotated[
        str,
        Option(help="A deviator as in `probe`, or module:factory. It may end as in ppo@history."),
    ] = "ppo",
    seeds: Annotated[int, Option(min=0, help="Learners at each value; 0 for the audit alone.")] = 3,
    steps: opt.Steps = None,
    out: Annotated[
        Path | None,
        Option(help="The plot; its data and points go beside it. By default in results/."),
    ] = None,
    workers: opt.Workers = None,
    changes: opt.Changes = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Vary one parameter or two. Plot certified and learned gains with the theorem's boundary."""
    scenario = opt.scenario_from(source, changes)
    vary, lists = vary or ["discount"], [_listed(text, "--values") for text in values or ()]
    if lists and len(lists) != len(vary):
        raise SpecShareError("Give --values once for each --vary, or not at all.")
    name = storage.safe_name(f"frontier-{scenario.name[:80]}-{'-'.join(vary)}")
    out = out or Path("results", f"{name}.png")
    check_image_path(out, overwrite)
    storage.refuse_existing([out.with_suffix(".csv"), out.with_suffix(".json")], overwrite)
    with progress("Learners") as update:
        result = run_frontier(
            scenario,
            vary,
            lists[0] if len(lists) == 1 else lists or None,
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
    kind = "map" if vary[1:] else "frontier"
    storage.write_versioned(out.with_suffix(".json"), kind, vars(result), indent=None)
    storage.write_file(out.with_suffix(".csv"), storage.csv_text(_frontier_rows(result)))
    save_figure(plot_frontier(result), out)
    if json:
        print_json(result)
    elif vary[1:]:
        _show_map(result)
    else:
        _show_frontier(result)
    warn(f"Wrote {out}, with its data beside it")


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
    counts: list[Any] = [int(x) if x.is_integer() else x for x in _listed(pilots, "--pilots")]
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
