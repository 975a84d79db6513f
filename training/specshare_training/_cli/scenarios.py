"""The `scenarios` and `check` commands."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import specshare_baselines as baselines
from specshare_env import Scenario, SpecShareError, load_scenario, random_site
from specshare_env._basics.units import in_unit
from specshare_env._scenario.presets import PRESET_KEYS
from specshare_env._scenario.template import template
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_answer, print_json, say, show, table, warn
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.site import plot_site


def scenarios(
    name: Annotated[str | None, Argument(help="The preset or scenario file to print.")] = None,
    file_format: Annotated[
        str, Option("--format", help="The output format: toml, yaml or json.")
    ] = "toml",
    random: Annotated[
        int | None, Option(metavar="USERS", help="Print a random site with this many users.")
    ] = None,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: Annotated[int, Option(help="The seed of the random site.")] = 0,
) -> None:
    """List the built-in scenarios, or print one as a commented file that you can edit."""
    if name is not None and random is not None:
        raise SpecShareError("Give a scenario name or --random, not both.")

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

    rows = [["Preset", "Users", "Description"]]
    for preset in presets:
        rows.append([str(cell) for cell in preset.values()])
    table(rows, prose=True)
    say("To write your own scenario, start from a preset: specshare scenarios default > mine.toml")


def check(
    source: opt.ScenarioArgument,
    plot: Annotated[
        Path | None,
        Option(help="Save a map of the site to this .png, .svg or .pdf file. Needs positions."),
    ] = None,
    overwrite: opt.Overwrite = False,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.UnusedSeed = 0,
) -> None:
    """Check whether the index policy is an equilibrium (Theorem 1), and explain any failure."""
    scenario = opt.scenario_from(source, changes)
    theorem = baselines.check(scenario)
    if plot:
        check_image_path(plot, overwrite)
        save_figure(plot_site(scenario), plot)
        warn(f"Wrote {plot}")

    if json:
        print_json(_theorem_data(theorem, scenario))
    else:
        show(theorem.__report__())
        if not theorem.holds:
            say(
                "Next: `specshare audit` shows what a deviator gains, and `specshare design` "
                "looks for changes that make the theorem hold."
            )


def _theorem_data(theorem: baselines.Theorem, scenario: Scenario) -> dict[str, Any]:
    """Return the JSON output. Powers are repeated in dB or dBm if the scenario uses that unit."""
    data = {"scenario": scenario.name, **vars(theorem)}
    del data["_context"]
    unit = scenario.power_unit
    if unit:
        for key in ("inner_limit", "best_power"):
            data[f"{key}_{str(unit).lower()}"] = in_unit(data[key], unit)
    return data
