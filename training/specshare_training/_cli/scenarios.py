"""`scenarios` and `check`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

import specshare_baselines as baselines
from specshare_env import SpecShareError, load_scenario, random_site
from specshare_env.internal import PRESET_KEYS, in_unit, show_power, template
from specshare_training._basics.axes import check_image_path, save_figure
from specshare_training._cli import options as opt
from specshare_training._cli.output import number, print_answer, print_json, say, table, warn
from specshare_training._studies.site_map import plot_site

_MEANINGS = (
    "sending out of turn makes distress more likely (Condition 1)",
    "the active user has no better power (Condition 2)",
    "the floors sum to less than 1",
    "the discount is high enough",
    "no target share is under its floor",
    "taking turns is Pareto optimal (Definition 1)",
)


def scenarios(
    name: Annotated[str | None, Argument(help="A preset or file to print.")] = None,
    file_format: Annotated[str, Option("--format", help="toml, yaml or json.")] = "toml",
    random: Annotated[
        int | None, Option(metavar="USERS", help="Print a random site with this many users.")
    ] = None,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: Annotated[int, Option(help="The seed of the random site.")] = 0,
) -> None:
    """List the presets, or print one as a commented file to start from."""
    if name is not None and random is not None:
        raise SpecShareError("Give a scenario's name or --random, not both.")
    source = name if random is None else random_site(seed, random)
    if source is not None:
        print_answer(template(opt.scenario_from(source, changes), "json" if json else file_format))
        return
    if changes:
        raise SpecShareError("Name a scenario for --set to change, as in: scenarios default --set")
    rows = [(key, load_scenario(key).num_users, about) for key, (about, _) in PRESET_KEYS.items()]
    if json:
        keys = ("name", "users", "description")
        print_json({"scenarios": [dict(zip(keys, row, strict=True)) for row in rows]})
        return
    table([("Preset", "Users", "What it shows"), *([*map(str, row)] for row in rows)], prose=True)
    say("Start your own from one: specshare scenarios default > mine.toml")


def check(
    source: opt.ScenarioArgument,
    plot: Annotated[
        Path | None, Option(help="Draw a map of a site with positions to this .png, .svg or .pdf.")
    ] = None,
    overwrite: opt.Overwrite = False,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.UnusedSeed = 0,
) -> None:
    """Say whether Theorem 1 holds, and if not, where it fails and by how much."""
    scenario = opt.scenario_from(source, changes)
    theorem = baselines.check(scenario)
    if plot:
        check_image_path(plot, overwrite)
        save_figure(plot_site(scenario), plot)
        warn(f"Wrote {plot}")
    if json:
        answer = {"scenario": scenario.name, **vars(theorem)}
        for key in ("inner_limit", "best_power") if (unit := scenario.power_unit) else ():
            answer[f"{key}_{str(unit).lower()}"] = in_unit(answer[key], unit)
        print_json(answer)
        return
    verdict = "holds, so the index policy is deviation-proof" if theorem.holds else "does not hold"
    if theorem.holds and scenario.assumed:
        verdict = "holds for the true game, but `assumed` makes the index policy another one"
    say(f"{scenario.name}: Theorem 1 {verdict}.\n", "bold")
    words = {True: "holds", False: "FAILS", None: "undefined"}
    rows = [("Condition", "Verdict", "Meaning")]
    for name, meaning in zip(theorem.conditions, _MEANINGS, strict=True):
        met = theorem.conditions[name]
        is_undecided = met is None and name in theorem.reasons
        rows.append((name, "undecided" if is_undecided else words[met], meaning))
    table(rows, prose=True)
    for name, reason in theorem.reasons.items():
        say(f"{name}: {reason}\n")
    users = [["User", "Solo power", "Solo payoff", "Floor", "Target share"]]
    for user in range(scenario.num_users):
        power = show_power(scenario.game, theorem.best_power[user], 6)
        solo = power, f"{theorem.max_payoff[user]:.6g}"
        shares = (None if c is None else c[user] for c in (theorem.floors, theorem.target))
        users.append([str(user), *solo, *map(number, shares)])
    table(users)
    least = "" if theorem.min_discount is None else f", and must reach {theorem.min_discount:.6f}"
    whose = "servers' inner limits are" if np.ndim(theorem.inner_limit) else "inner limit is"
    say(f"The {whose} {show_power(scenario.game, theorem.inner_limit, 6)}.")
    say(f"The discount is {scenario.discount:g}{least}.")
    if scenario.assumed:
        say("All this is for the true game. Policies are designed for the assumed values.")
    if not theorem.holds:
        say("`specshare audit` shows what a deviator gains, and `specshare design` seeks repairs.")
