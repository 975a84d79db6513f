"""`scenarios` and `check`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import specshare_baselines as baselines
from specshare_baselines._basics.report import number
from specshare_env import Scenario, SpecShareError, load_scenario, random_site
from specshare_env._basics.units import in_unit
from specshare_env._game.stage import show_power
from specshare_env._scenario.presets import PRESET_KEYS
from specshare_env._scenario.template import template
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_answer, print_json, say, table, warn
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.site import plot_site

_POWER_DIGITS = 6
# In the order of the theorem's conditions.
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
        scenario = opt.scenario_from(source, changes)
        print_answer(template(scenario, "json" if json else file_format))
    elif changes:
        raise SpecShareError("Name a scenario for --set to change, as in: scenarios default --set")
    else:
        _list_presets(json)


def _list_presets(json: bool) -> None:
    presets = []
    for name, (description, _) in PRESET_KEYS.items():
        users = load_scenario(name).num_users
        presets.append({"name": name, "users": users, "description": description})
    if json:
        print_json({"scenarios": presets})
        return

    rows = [["Preset", "Users", "What it shows"]]
    for preset in presets:
        rows.append([str(cell) for cell in preset.values()])
    table(rows, prose=True)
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
        print_json(_theorem_data(theorem, scenario))
    else:
        say(f"{scenario.name}: Theorem 1 {_verdict(theorem, scenario)}.\n", "bold")
        _show_conditions(theorem)
        _show_users(theorem, scenario)
        _show_remarks(theorem, scenario)


def _theorem_data(theorem: baselines.Theorem, scenario: Scenario) -> dict[str, Any]:
    """Powers stand a second time in the scenario's own unit, if it has one."""
    data = {"scenario": scenario.name, **vars(theorem)}
    unit = scenario.power_unit
    if unit:
        for key in ("inner_limit", "best_power"):
            data[f"{key}_{str(unit).lower()}"] = in_unit(data[key], unit)
    return data


def _verdict(theorem: baselines.Theorem, scenario: Scenario) -> str:
    if not theorem.holds:
        return "does not hold"
    if scenario.assumed:
        return "holds for the true game, but `assumed` makes the index policy another one"
    return "holds, so the index policy is deviation-proof"


def _show_conditions(theorem: baselines.Theorem) -> None:
    rows = [("Condition", "Verdict", "Meaning")]
    for name, meaning in zip(theorem.conditions, _MEANINGS, strict=True):
        met = theorem.conditions[name]
        if met is None:
            verdict = "undecided" if name in theorem.reasons else "undefined"
        else:
            verdict = "holds" if met else "FAILS"
        rows.append((name, verdict, meaning))
    table(rows, prose=True)

    for name, reason in theorem.reasons.items():
        say(f"{name}: {reason}\n")


def _show_users(theorem: baselines.Theorem, scenario: Scenario) -> None:
    rows = [("User", "Solo power", "Solo payoff", "Floor", "Target share")]
    for user in range(scenario.num_users):
        power = show_power(scenario.game, theorem.best_power[user], _POWER_DIGITS)
        payoff = f"{theorem.max_payoff[user]:.6g}"
        floor = None if theorem.floors is None else theorem.floors[user]
        target = None if theorem.target is None else theorem.target[user]
        rows.append((str(user), power, payoff, number(floor), number(target)))
    table(rows)


def _show_remarks(theorem: baselines.Theorem, scenario: Scenario) -> None:
    limit = show_power(scenario.game, theorem.inner_limit, _POWER_DIGITS)
    if np.ndim(theorem.inner_limit):
        say(f"The servers' inner limits are {limit}.")
    else:
        say(f"The inner limit is {limit}.")

    discount = f"The discount is {scenario.discount:g}"
    if theorem.min_discount is None:
        say(f"{discount}.")
    else:
        say(f"{discount}, and must reach {theorem.min_discount:.6f}.")

    if scenario.assumed:
        say("All this is for the true game. Policies are designed for the assumed values.")
    if not theorem.holds:
        say("`specshare audit` shows what a deviator gains, and `specshare design` seeks repairs.")
