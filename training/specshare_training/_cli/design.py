"""The `design` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import specshare_baselines as baselines
from specshare_baselines._basics.files import refuse_existing, write_file
from specshare_env import Scenario
from specshare_env._scenario.template import template
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, show, warn


def design(
    source: opt.ScenarioArgument,
    welfare: Annotated[
        str | None,
        Option(help="weighted-sum, max-min or proportional-fair. Replaces the scenario's target."),
    ] = None,
    search: Annotated[
        bool, Option("--search", help="Include the policy that the equilibrium learner finds.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(help="Write the scenario with the best repair to this .toml, .yaml or .json file."),
    ] = None,
    mishear: opt.Mishear = 0.0,
    overwrite: opt.Overwrite = False,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Compare policies and recommend one. If Theorem 1 fails, also suggest repairs."""
    scenario = opt.scenario_from(source, changes)
    if welfare:
        scenario = scenario.replace(welfare=welfare, target=None)
    if out:  # Check the format and the path before the slow part.
        template(scenario, _format_of(out))
        refuse_existing([out], overwrite)

    with progress():
        result = baselines.design(scenario, search=search, seed=seed, mishear=mishear)

    if json:
        print_json({"scenario": scenario.name, **vars(result)})
    else:
        title = f"{scenario.name}: policies under {scenario.welfare} welfare"
        show(replace(result.__report__(), title=title))
    if out:
        _write_repaired(result, scenario, out)


def _format_of(path: Path) -> str:
    return path.suffix.lower().replace("yml", "yaml").removeprefix(".")


def _write_repaired(result: baselines.Design, scenario: Scenario, out: Path) -> None:
    if result.repairs:
        repaired = scenario.replace(**result.repairs[0].changes)
        write_file(out, template(repaired, _format_of(out)))
        warn(f"Wrote {out}, with the first repair")
    elif result.theorem_holds:
        write_file(out, template(scenario, _format_of(out)))
        warn(f"Wrote {out}, with no repair needed")
    else:
        warn(f"There is no repair, so {out} was not written.")
