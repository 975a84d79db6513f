"""`design`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import specshare_baselines as baselines
from specshare_baselines._basics.files import refuse_existing, write_file
from specshare_baselines._basics.report import numbers
from specshare_baselines._theory.theorem import check_incentives
from specshare_env import Scenario
from specshare_env._scenario.template import template
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, state_table, table, warn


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
    mishear: opt.Mishear = 0.0,
    overwrite: opt.Overwrite = False,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Recommend a policy. Where the theorem fails, seek an exact automaton, and repairs."""
    scenario = opt.scenario_from(source, changes)
    if welfare:
        scenario = scenario.replace(welfare=welfare, target=None)
    if out:  # Refuse a bad format or place before the work.
        template(scenario, _format_of(out))
        refuse_existing([out], overwrite)

    with progress():
        result = baselines.design(scenario, search=search, seed=seed, mishear=mishear)

    if json:
        print_json({"scenario": scenario.name, **vars(result)})
    else:
        _show_policies(result, scenario)
        _show_repairs(result, scenario)
    if out:
        _write_repaired(result, scenario, out)


def _format_of(path: Path) -> str:
    return path.suffix.lower().replace("yml", "yaml").removeprefix(".")


def _write_repaired(result: baselines.Design, scenario: Scenario, out: Path) -> None:
    if result.repairs:
        repaired = scenario.replace(**result.repairs[0].changes)
        write_file(out, template(repaired, _format_of(out)))
        warn(f"Wrote {out}, with the first repair")
    elif check_incentives(scenario).holds:
        write_file(out, template(scenario, _format_of(out)))
        warn(f"Wrote {out}, with no repair needed")
    else:
        warn(f"There is no repair, so {out} was not written.")


def _yes_no(value: bool | None, unknown: str = "-") -> str:
    if value is None:
        return unknown
    return "yes" if value else "no"


def _violations(keeps_limit: bool | None, rate: float | None) -> str:
    if keeps_limit is None:
        return "-"
    if keeps_limit:
        return "never"
    return "at times" if rate is None else f"{rate:.1%} of slots"


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.5g}"


def _recovery(slots: float | None) -> str:
    if slots is None:
        return "-"
    return "never" if math.isinf(slots) else f"{slots:.1f} slots"


def _show_long_runs(result: baselines.Design) -> None:
    misheard = f", where each bit is misheard at a rate of {result.mishear:g}"
    say(f"In the long run{misheard if result.mishear else ''}:")
    rows = [("Policy", "Efficiency", "Shares", "Over the limit", "Recovery from a misheard bit")]
    for name, policy in result.policies.items():
        if found := policy.long_run:
            method = "" if found.simulated_slots is None else " (simulated)"
            ending = ", jams for good" if found.jams else ""
            row = (
                name,
                f"{found.efficiency:.3f}{method}",
                numbers(found.shares, 3),
                f"{found.limit_violation_rate:.1%}{ending}",
                _recovery(policy.recovery_slots),
            )
            rows.append(row)
    table(rows)


def _show_policies(result: baselines.Design, scenario: Scenario) -> None:
    say(f"{scenario.name}: policies under {scenario.welfare} welfare\n", "bold")
    say("Discounted, where all users hear the true bit:")
    rows = [("Policy", "Feasible", "Deviation-proof", "Over the limit", "Welfare", "Mean payoff")]
    for name, policy in result.policies.items():
        row = (
            name,
            _yes_no(policy.feasible, "unknown"),
            _yes_no(policy.deviation_proof),
            _violations(policy.keeps_limit, policy.limit_violation_rate),
            _figure(policy.welfare),
            _figure(policy.mean_payoff),
        )
        rows.append(row)
    table(rows)
    _show_long_runs(result)
    for name, policy in result.policies.items():
        if policy.note:
            say(f"{name}: {policy.note}")
        state_table(policy.states)

    say(f"\nRecommended: {result.recommended or 'none'}", "bold")
    say(result.reason)


def _loss(welfare_kept: float | None) -> str:
    if welfare_kept is None:
        return "-"
    return f"{max(1 - welfare_kept, 0):.1%}"


def _show_repairs(result: baselines.Design, scenario: Scenario) -> None:
    if not result.repairs:
        if not check_incentives(scenario).holds:
            _explain_no_repair(result)
        return

    say("\nTo make Theorem 1 hold (best first, each confirmed by checking again):", "bold")
    rows = [("Welfare", "Loss", "Steps")]
    for repair in result.repairs:
        steps = ", then ".join(repair.steps)
        rows.append((_figure(repair.welfare), _loss(repair.welfare_kept), steps))
    table(rows, prose=True)
    say("The loss is against the best turns in the scenario as it is, if all simply obeyed.")


def _explain_no_repair(result: baselines.Design) -> None:
    say("\nNo alarm level, false-alarm rate, cap or dropped level that was tried fixes it.")
    floors = result.perfect_floors
    if floors is not None and floors.sum() >= 1:
        say(
            f"Even with perfect monitoring the floors would sum to {floors.sum():.3g}, "
            "and must be under 1: sending out of turn pays too well. "
            "No better sensor will help, so do not look further there."
        )
