"""`frontier`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from specshare_env import SpecShareError
from specshare_training._basics import storage
from specshare_training._basics.axes import check_image_path, save_figure
from specshare_training._cli import options as opt
from specshare_training._cli.output import interval, number, print_json, progress, say, table, warn
from specshare_training._studies.frontier import Frontier, FrontierMap
from specshare_training._studies.frontier import frontier as run_frontier
from specshare_training._studies.parameters import PARAMETERS
from specshare_training._studies.plots import plot_frontier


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
    vary, lists = vary or ["discount"], [opt.listed(text, "--values") for text in values or ()]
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
