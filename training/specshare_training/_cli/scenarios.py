"""`scenarios` and `check`."""

from typing import Annotated

from typer import Argument, Option

import specshare_baselines as baselines
from specshare_baselines.internal import CONDITIONS
from specshare_env import SpecShareError, load_scenario
from specshare_env.internal import PRESET_KEYS, template
from specshare_training._cli import options as opt
from specshare_training._cli.output import number, print_answer, print_json, say, table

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
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.UnusedSeed = 0,
) -> None:
    """List the presets, or print one as a commented file to start from."""
    if name is not None:
        print_answer(template(opt.scenario_from(name, changes), "json" if json else file_format))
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
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.UnusedSeed = 0,
) -> None:
    """Say whether Theorem 1 holds, and if not, where it fails and by how much."""
    scenario = opt.scenario_from(source, changes)
    theorem = baselines.check(scenario)
    if json:
        print_json({"scenario": scenario.name, **vars(theorem)})
        return
    verdict = "holds, so the index policy is deviation-proof" if theorem.holds else "does not hold"
    if theorem.holds and scenario.assumed:
        verdict = "holds for the true game, but `assumed` makes the index policy another one"
    say(f"{scenario.name}: Theorem 1 {verdict}.\n", "bold")
    words = {True: "holds", False: "FAILS", None: "undefined"}
    rows = [("Condition", "Verdict", "Meaning")]
    for name, meaning in zip(CONDITIONS, _MEANINGS, strict=True):
        met = theorem.conditions[name]
        rows.append(
            (name, "undecided" if met is None and name in theorem.reasons else words[met], meaning)
        )
    table(rows, prose=True)
    for name, reason in theorem.reasons.items():
        say(f"{name}: {reason}\n")
    users = [["User", "Solo power", "Solo payoff", "Floor", "Target share"]]
    for user in range(scenario.num_users):
        solo = (f"{column[user]:.6g}" for column in (theorem.best_power, theorem.max_payoff))
        shares = (None if c is None else c[user] for c in (theorem.floors, theorem.target))
        users.append([str(user), *solo, *map(number, shares)])
    table(users)
    least = "" if theorem.min_discount is None else f", and must reach {theorem.min_discount:.6f}"
    say(f"The inner limit is {theorem.inner_limit:.6g}.")
    say(f"The discount is {scenario.discount:g}{least}.")
    if scenario.assumed:
        say("All this is for the true game. Policies are designed for the assumed values.")
    if not theorem.holds:
        say("`specshare audit` shows what a deviator gains, and `specshare design` seeks repairs.")
