"""`frontier`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from specshare_baselines import Interval
from specshare_baselines._basics.files import refuse_existing, write_file
from specshare_baselines._basics.report import interval, number
from specshare_env import SpecShareError, load_scenario
from specshare_training._basics import storage
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, table, warn
from specshare_training._frontier.frontier import (
    CertifiedPoint,
    Frontier,
    FrontierMap,
    LearnedPoint,
)
from specshare_training._frontier.frontier import frontier as run_frontier
from specshare_training._frontier.parameters import PARAMETERS
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.frontier import plot_frontier

_LONGEST_NAME = 80
_AUDIT_STRIDE = 10  # With no learners, the table shows every tenth certified point.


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
    start = opt.source_from(source, changes)
    scenario = load_scenario(start)
    if algo == "ppo" and seeds and start is scenario:
        warn("This learner is shown the schedule. To learn from the bit: --algo history-tree.")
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
    elif isinstance(result, FrontierMap):
        _show_map(result)
    else:
        _show_frontier(result)
    if not json:
        _show_no_better(result.learned)
    warn(f"Wrote {out}, with its data beside it")


def _training_values(
    texts: list[str], num_parameters: int
) -> list[float] | list[list[float]] | None:
    """`--values` as the study takes them: one list, or one for each side of a map."""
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


def _show_map(result: FrontierMap) -> None:
    who = f"{result.scenario}, user {result.user}"
    say(f"{who}: the best gain that {result.algo} found (and the best constant's)\n", "bold")

    # In rising order, so that the best seed at each place is the one that stays.
    rising = sorted(result.learned, key=lambda point: point.gain)
    best = {point.value: point for point in rising}
    if best:
        x_name, y_name = result.parameters
        xs = sorted({x for x, _ in best})
        ys = sorted({y for _, y in best}, reverse=True)
        rows = [[f"{y_name} by {x_name}", *(f"{x:.4g}" for x in xs)]]
        for y in ys:
            gains = [_map_cell(best.get((x, y))) for x in xs]
            rows.append([f"{y:.4g}", *gains])
        table(rows)
    say(f"Theorem 1 holds on {np.mean(result.holds):.0%} of the map.")


def _map_cell(point: LearnedPoint | None) -> str:
    if point is None:
        return "-"
    return f"{number(point.gain, digits=3)} ({number(point.constant_gain, digits=3)})"


def _show_no_better(points: tuple[LearnedPoint, ...]) -> None:
    places = {point.value for point in points}
    no_better = places - {point.value for point in points if point.beats_constant}
    if no_better:
        where = f"At {len(no_better)} of {len(places)} points"
        say(f"{where}, the learner found no more than a constant.")


def _show_frontier(result: Frontier) -> None:
    if result.boundaries:
        where = ", ".join(f"{value:.4g}" for value in result.boundaries)
        verdict = f"changes at {result.parameter} {where}"
    else:
        verdict = "is the same throughout"
    who = f"{result.scenario}, user {result.user}"
    say(f"{who}: the theorem's verdict {verdict}\n", "bold")

    trained = {point.value for point in result.learned}
    shown = [point for point in result.certified if point.value in trained]
    if not shown:
        shown = list(result.certified[::_AUDIT_STRIDE])

    gains = ["Best constant", "Learned gains", "Certified gain"]
    header = [result.parameter, "Theorem", *gains, "Recovered"]
    rows = [_frontier_row(result, point) for point in shown]
    table([header, *rows])


def _frontier_row(result: Frontier, certified: CertifiedPoint) -> list[str]:
    learned = [point for point in result.learned if point.value == certified.value]
    gains = sorted(point.gain for point in learned)
    recovered = [point.fraction_recovered for point in learned]
    fractions = sorted(fraction for fraction in recovered if fraction is not None)
    return [
        f"{certified.value:.4g}",
        "holds" if certified.holds else "fails",
        number(learned[0].constant_gain) if learned else "-",
        _span([number(gain) for gain in gains]),
        interval(certified.gain),
        _span([f"{fraction:.0%}" for fraction in fractions]),
    ]


def _span(rising: list[str]) -> str:
    if not rising:
        return "-"
    low, high = rising[0], rising[-1]
    return low if low == high else f"{low} to {high}"
