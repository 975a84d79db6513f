"""`simulate`, `audit` and `cross-play`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import specshare_baselines as baselines
from specshare_baselines._agents.teams.cross_play import cross_play as measure_cross_play
from specshare_baselines._agents.teams.players import make_players
from specshare_baselines._basics.report import interval, number
from specshare_baselines._named_policies import PolicyLike
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_training._basics.storage import plain
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, table, warn
from specshare_training._plots.agents import plot_cross_play
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.episode import plot_episode

_INTERRUPTED = 130  # The exit status after Ctrl-C.
_METHODS_SHOWN = 3
_VERDICTS = {
    True: "deviation-proof",
    False: "not deviation-proof",
    None: "the bounds cannot tell whether a deviation pays",
}


def simulate(
    source: opt.ScenarioArgument,
    policy: opt.Policy = None,
    episodes: opt.Episodes = None,
    mishear: opt.Mishear = 0.0,
    plot: Annotated[
        Path | None, Option(help="Draw one episode to this .png, .svg or .pdf.")
    ] = None,
    slots: Annotated[int, Option(help="Slots in the plot.")] = 40,
    deviate: Annotated[
        tuple[int, int, int] | None,
        Option(metavar="USER SLOT LEVEL", help="Force one deviation in the plot, and mark it."),
    ] = None,
    changes: opt.Changes = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Play a policy with everyone obeying, and report the discounted and long-run shares."""
    game = opt.source_from(source, changes)
    spec, name = resolve_policy(game, policy or NOT_PASSED, mishear=mishear)
    scenario = spec.scenario
    if plot and mishear:
        raise SpecShareError("--plot draws users who all hear the same bit. Drop it, or --mishear.")
    played = make_players(opt.policy_from(name, scenario), spec)
    if plot:
        check_image_path(plot, overwrite)
        figure = plot_episode(scenario, played, slots=slots, deviation=deviate, seed=seed)
        save_figure(figure, plot)
        warn(f"Wrote {plot}")
    elif deviate:
        raise SpecShareError("--deviate acts on the plotted episode. Add --plot episode.png.")

    with progress():
        result = baselines.simulate(spec, played, episodes=episodes, seed=seed)
    if json:
        print_json({"scenario": scenario.name, "policy": name, "mishear": mishear, **plain(result)})
    else:
        _show_simulation(result, scenario, f"{name}, mishear {mishear:g}" if mishear else name)


def _show_simulation(result: baselines.Simulation, scenario: Scenario, policy: str) -> None:
    length = f"{result.episodes:,} episodes of {result.slots} slots"
    say(f"{scenario.name}, {policy}: {length}\n", "bold")

    rows = [("User", "Share", "95% interval", "Payoff")]
    users = zip(result.shares, result.share_intervals, result.payoffs, strict=True)
    for user, (share, ends, payoff) in enumerate(users):
        rows.append((str(user), number(share), interval(ends), f"{payoff:.5g}"))
    table(rows)

    say(
        f"Distress is raised in {result.distress_rate:.1%} of slots, "
        f"and the true load is over the limit in {result.limit_violation_rate:.1%} "
        "(discounted, like the shares)."
    )
    say(f"In the long run: {result.long_run}.")


def audit(
    source: opt.ScenarioArgument,
    policy: opt.Policy = None,
    seconds: Annotated[
        float | None,
        Option(help="Narrow the bounds for about this long. By default a fixed amount of work."),
    ] = None,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: Annotated[int, Option(help="For the planner's estimate, where bounds stay wide.")] = 0,
) -> None:
    """Certify what each user gains by best responding to a policy. Ctrl-C keeps the bounds."""
    game = opt.source_from(source, changes)
    spec, name = resolve_policy(game, policy or NOT_PASSED, is_fixed=True)
    scenario = spec.scenario
    try:
        with progress():
            audited = opt.policy_from(name, scenario)
            result = baselines.audit(spec, audited, seconds=seconds, seed=abs(seed))
    except KeyboardInterrupt as stop:
        if not hasattr(stop, "audit"):  # It came before the first bounds.
            raise
        warn("Interrupted. These bounds are valid, but wider than they would have become.")
        _show_audit(stop.audit, scenario, name, json)
        raise Exit(_INTERRUPTED) from None
    _show_audit(result, scenario, name, json)


def _show_audit(result: baselines.Audit, scenario: Scenario, policy: str, json: bool) -> None:
    if json:
        print_json({"scenario": scenario.name, "policy": policy, **vars(result)})
        return

    if isinstance(result, baselines.TeamAudit):
        say(f"{scenario.name}, {policy}\n", "bold")
        say(str(result))
        return

    verdict = _VERDICTS[result.deviation_proof]
    say(f"{scenario.name}, {policy}: {verdict}\n", "bold")

    has_estimates = any(entry.estimated_gain for entry in result.users)
    table(_audit_rows(result, has_estimates))

    say(f"NashConv, the sum of the gains: {interval(result.nash_conv)}")
    say("Values are shares of the best solo payoff; a range contains the truth.")
    if has_estimates:
        say(
            "The estimated gain is not certified: it is what a planner gains on fresh "
            "episodes, as a 95% interval. --seconds narrows the bounds further."
        )
    say(f"Method: {_methods(result)}.")


def _audit_rows(result: baselines.Audit, has_estimates: bool) -> list[list[str]]:
    header = ["User", "Obeying", "Best response", "Gain"]
    if has_estimates:
        header.append("Estimated gain")

    rows = [header]
    for user, entry in enumerate(result.users):
        row = [str(user), interval(entry.obey), interval(entry.best), interval(entry.gain)]
        if has_estimates:
            row.append(interval(entry.estimated_gain))
        rows.append(row)
    return rows


def _methods(result: baselines.Audit) -> str:
    """The first few of the different methods that gave the users' bounds."""
    methods = list(dict.fromkeys(entry.method for entry in result.users))
    shown = methods[:_METHODS_SHOWN]
    if len(methods) > _METHODS_SHOWN:
        shown.append("and the like")
    return "; ".join(shown)


def _teams_in(text: str, scenario: Scenario) -> dict[str, PolicyLike]:
    """One team, or each run in a folder of several."""
    runs = sorted(file.parent for file in Path(text).glob("*/run.json"))
    if runs and not Path(text, "run.json").exists():
        return {run.name: opt.policy_from(str(run), scenario) for run in runs}
    return {text: opt.policy_from(text, scenario)}


def cross_play(
    source: opt.ScenarioArgument,
    teams: Annotated[
        list[str],
        Argument(metavar="TEAM", help="Whatever --policy takes in `audit`, or a folder of runs."),
    ],
    plot: Annotated[
        Path | None, Option(help="Draw the heat map to this .png, .svg or .pdf.")
    ] = None,
    episodes: Annotated[
        int, Option(min=2, help="For each pair and seat, where it is not exact.")
    ] = 512,
    changes: opt.Changes = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Put one user of each team among the users of each other, and report the shares."""
    game = opt.source_from(source, changes)
    scenario = load_scenario(game)
    if plot:
        check_image_path(plot, overwrite)
    named: dict[str, PolicyLike] = {}
    for text in teams:
        for name, team in _teams_in(text, scenario).items():
            named[str(Path(text, name)) if name in named and name != text else name] = team
    with progress():
        result = measure_cross_play(game, named, episodes=episodes, seed=seed)

    if json:
        print_json(result)
    else:
        say(
            f"{scenario.name}: efficiency with one user from the row, the others from the column\n",
            "bold",
        )
        rows = zip(result.names, result.efficiency, strict=True)
        table(
            [("", *result.names), *((name, *(number(one, 3) for one in row)) for name, row in rows)]
        )
        margin = result.margins.max()
        accuracy = f"Each share is simulated to within {margin:.3f}" if margin else "All are exact"
        say(
            f"A cell is a mean over that user's seat. {accuracy}, and --json has each user's share."
        )
    if plot:
        save_figure(plot_cross_play(result), plot)
        warn(f"Wrote {plot}")
