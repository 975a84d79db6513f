"""`simulate`, `audit` and `cross-play`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import specshare_baselines as baselines
from specshare_baselines._agents.teams.players import make_players
from specshare_baselines._basics.report import Reported
from specshare_baselines._policies.named import PolicyLike
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_training._basics.storage import plain
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, show, warn
from specshare_training._evaluation.cross_play import cross_play as measure_cross_play
from specshare_training._evaluation.sharing import if_small
from specshare_training._plots.agents import plot_cross_play
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.episode import plot_episode

_INTERRUPTED = 130  # The exit status after Ctrl-C.


def _show(result: Reported, heading: str) -> None:
    report = result.__report__()
    show(replace(report, title=f"{heading}: {report.title}"))


def simulate(
    source: opt.ScenarioArgument,
    policy: opt.Policy = None,
    episodes: opt.Episodes = None,
    mishear: opt.Mishear = 0.0,
    plot: Annotated[
        Path | None, Option(help="Draw one episode to this .png, .svg or .pdf.")
    ] = None,
    slots: Annotated[int, Option(help="Number of slots in the plot.")] = 40,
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
        raise SpecShareError(
            "--plot needs all users to hear the same bit. Drop --plot or --mishear."
        )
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
        label = f"{name}, mishear {mishear:g}" if mishear else name
        _show(result, f"{scenario.name}, {label}")


def audit(
    source: opt.ScenarioArgument,
    policy: opt.Policy = None,
    seconds: Annotated[
        float | None,
        Option(help="Work for about this many seconds. By default the work is fixed."),
    ] = None,
    mishear: opt.Mishear = 0.0,
    changes: opt.Changes = None,
    json: opt.Json = False,
    seed: Annotated[int, Option(help="Seed for estimated gains, which are not certified.")] = 0,
) -> None:
    """Compute what each user gains by its best response. Ctrl-C prints the bounds so far."""
    game = opt.source_from(source, changes)
    spec, name = resolve_policy(game, policy or NOT_PASSED, is_fixed=True, mishear=mishear)
    scenario = spec.scenario
    try:
        with progress():
            audited = opt.policy_from(name, scenario)
            result = baselines.audit(
                spec, audited, seconds=seconds, seed=abs(seed), mishear=mishear
            )
    except KeyboardInterrupt as stop:
        if not hasattr(stop, "audit"):  # It came before the first bounds.
            raise
        warn("Interrupted. These bounds are valid, but wider than they would have become.")
        _show_audit(stop.audit, scenario, name, json)
        raise Exit(_INTERRUPTED) from None
    _show_audit(result, scenario, name, json)


def _show_audit(result: baselines.Audit, scenario: Scenario, policy: str, json: bool) -> None:
    if not json:
        _show(result, f"{scenario.name}, {policy}")
        return
    if isinstance(result, baselines.TeamAudit):
        result = replace(result, automaton=if_small(result.automaton))
    print_json({"scenario": scenario.name, "policy": policy, **plain(result)})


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
        Argument(metavar="TEAM", help="Anything that `audit --policy` takes, or a folder of runs."),
    ],
    plot: Annotated[
        Path | None, Option(help="Draw the heat map to this .png, .svg or .pdf.")
    ] = None,
    episodes: Annotated[
        int, Option(min=2, help="Episodes for each pairing that is not solved exactly.")
    ] = 512,
    changes: opt.Changes = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Mix one user of each team with the users of every other team, and report the shares."""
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
        show(result.__report__())
        say("--json has each user's share.")
    if plot:
        save_figure(plot_cross_play(result), plot)
        warn(f"Wrote {plot}")
