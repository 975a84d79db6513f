"""`design`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import specshare_baselines as baselines
from specshare_baselines.internal import check_incentives
from specshare_env import Scenario
from specshare_env.internal import template
from specshare_training._basics.storage import refuse_existing, write_file
from specshare_training._cli import options as opt
from specshare_training._cli.output import (
    print_json,
    progress,
    say,
    state_table,
    table,
    warn,
)


def design(
    source: opt.ScenarioArgument,
    welfare: Annotated[
        str | None,
        Option(help="weighted-sum, max-min or proportional-fair; drops the scenario's own target."),
    ] = None,
    search: Annotated[
        bool, Option("--search", help="Add the policy that the equilibrium search finds.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(help="Write the scenario with its best repair to this .toml, .yaml or .json."),
    ] = None,
    overwrite: opt.Overwrite = False,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Compare the paper's policies, recommend one, and suggest repairs where the theorem fails."""
    scenario = opt.scenario_from(source, changes)
    if welfare:
        scenario = scenario.replace(welfare=welfare, target=None)
    if out:
        file_format = out.suffix.lower().replace("yml", "yaml")[1:]
        template(scenario, file_format)
        refuse_existing([out], overwrite)
    with progress():
        result = baselines.design(scenario, search=search, seed=seed)
    _show_design(result, scenario, json)
    if out and (result.repairs or check_incentives(scenario).holds):
        mended = scenario.replace(**result.repairs[0].changes) if result.repairs else scenario
        write_file(out, template(mended, file_format))
        warn(f"Wrote {out}, with {'the first repair' if result.repairs else 'no repair needed'}")
    elif out:
        warn(f"There is no repair, so {out} was not written.")


def _show_repairs(result: baselines.Design, scenario: Scenario) -> None:
    if result.repairs:
        say("\nTo make Theorem 1 hold (best first, each confirmed by checking again):", "bold")
        rows = [("Welfare", "Loss", "Steps")]
        for one in result.repairs:
            loss = "-" if one.welfare_kept is None else f"{max(1 - one.welfare_kept, 0):.1%}"
            rows.append((f"{one.welfare:.5g}", loss, ", then ".join(one.steps)))
        table(rows, prose=True)
        say("The loss is against the best turns in the scenario as it is, if all simply obeyed.")
    elif not check_incentives(scenario).holds:
        say("\nNo alarm level, false-alarm rate, cap or dropped level that was tried mends it.")
        if result.perfect_floors is not None and result.perfect_floors.sum() >= 1:
            say(
                "Even with perfect monitoring the floors would sum to "
                f"{result.perfect_floors.sum():.3g}, and must be under 1: sending out of turn pays "
                "too well. No better sensor will help, so do not look further there."
            )


def _yes_no(value: bool | None, unknown: str = "-") -> str:
    return unknown if value is None else "yes" if value else "no"


def _show_design(result: baselines.Design, scenario: Scenario, json: bool) -> None:
    if json:
        print_json({"scenario": scenario.name, **vars(result)})
        return
    say(f"{scenario.name}: policies under {scenario.welfare} welfare\n", "bold")
    rows = [("Policy", "Feasible", "Deviation-proof", "Keeps limit", "Welfare", "Mean payoff")]
    for name, one in result.policies.items():
        verdicts = _yes_no(one.deviation_proof), _yes_no(one.keeps_limit)
        worth, mean = ("-" if x is None else f"{x:.5g}" for x in (one.welfare, one.mean_payoff))
        rows.append((name, _yes_no(one.feasible, "unknown"), *verdicts, worth, mean))
    table(rows)
    for name, one in result.policies.items():
        if one.note:
            say(f"{name}: {one.note}")
        state_table(one.states)
    say(f"\nRecommended: {result.recommended or 'none'}", "bold")
    say(result.reason)
    _show_repairs(result, scenario)
