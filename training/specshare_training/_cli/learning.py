"""`probe`, `train` and `evaluate`."""

import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from statistics import median
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from specshare_baselines._basics.report import number
from specshare_baselines._named_policies import make_players
from specshare_env import SpecShareError, load_scenario
from specshare_env._arguments.resolving import (
    Default,
    resolve_matchup,
    resolve_policy,
    resolve_users,
)
from specshare_env._tasks.specs import GameSpec
from specshare_training._basics.config import TrainingConfig
from specshare_training._basics.storage import safe_name
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, warn
from specshare_training._cli.scores import show_result
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.sharing import Score
from specshare_training._learners.registry import learner_named, require_learner
from specshare_training._learners.settings import (
    CHOICES,
    is_on_bits,
    make_settings,
    observation_for,
)
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.sending import sending_picture
from specshare_training._training.probe_and_train import Fitted, fit, resume
from specshare_training._training.run_folder import (
    Run,
    check_run_place,
    holds_run,
    load_run,
    record_result,
)

_LONGEST_NAME = 80
_MOST_PANELS = 12
# The self-play learners that usually take turns, and what each learns from.
_TURN_TAKERS = {
    "hardened": "a general learner, with the jax extra",
    "better-reply": "made for this game",
    "equilibrium": "with the model",
}


@dataclass(frozen=True)
class _Options:
    """What `probe` and `train` share."""

    steps: opt.Steps = None
    seeds: opt.Seeds = 1
    window: Annotated[
        int | None,
        Option(help="Bits in the history. By default the learner's."),
    ] = None
    clock: Annotated[
        int | None,
        Option(
            min=1,
            metavar="P",
            help="Also show the slot's number modulo P. The table learners have one by default.",
        ),
    ] = None
    num_envs: Annotated[int | None, Option(min=1, help="Copies of the game played at once.")] = None
    episode_slots: Annotated[
        int | None,
        Option(min=1, help="Slots in a training episode. By default set by the discount."),
    ] = None
    hyper: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A hyperparameter of the learner, as in ent_coef=0.02."),
    ] = None
    episodes: opt.Episodes = None
    out: Annotated[Path | None, Option(help="Keep the run here; several go in subfolders.")] = None
    tensorboard: Annotated[
        Path | None, Option(help="Write TensorBoard logs under this folder.")
    ] = None
    changes: opt.Changes = None
    overwrite: opt.Overwrite = False
    json: opt.Json = False
    seed: opt.Seed = 0

    def configs(self, specs: Sequence[GameSpec], algo: str, **view: Any) -> list[TrainingConfig]:
        """One for each spec and seed. The specs share a scenario."""
        chosen = {key: value for key, value in vars(self).items() if key in CHOICES}
        chosen |= view
        chosen["hyperparameters"] = opt.assignments(self.hyper)
        settings = make_settings(specs[0].scenario, algo, **chosen)

        seeds = range(self.seed, self.seed + self.seeds)
        return [TrainingConfig(spec, settings, seed) for spec, seed in product(specs, seeds)]


class _PlannedRun(NamedTuple):
    """A training, its name, and the folder that it goes in, if any."""

    config: TrainingConfig
    name: str
    folder: Path | None


def _run_name(config: TrainingConfig, with_learner: bool) -> str:
    words = []
    if with_learner:
        words.append(config.settings.learner)
    words.append(safe_name(config.scenario.name)[:_LONGEST_NAME])
    if config.user is not None:
        words.append(f"user{config.user}")
    words.append(f"seed{config.seed}")
    return "-".join(words)


def _plan(configs: list[TrainingConfig], options: _Options) -> list[_PlannedRun]:
    """A single run goes in `--out` itself, and several go in its subfolders."""
    learners = {config.settings.learner for config in configs}
    names = [_run_name(config, with_learner=len(learners) > 1) for config in configs]
    if (options.out or options.tensorboard) and len(set(names)) < len(names):
        raise SpecShareError("Two runs would share a folder. Give each scenario its own name.")

    plan = []
    for config, name in zip(configs, names, strict=True):
        folder = options.out
        if folder and len(configs) > 1:
            folder = folder / name
        plan.append(_PlannedRun(config, name, folder))
    return plan


def _folders_to_reuse(plan: list[_PlannedRun], overwrite: bool) -> list[Path | None]:
    """Those that the same command filled before it was interrupted."""
    if overwrite:
        return []
    trained = [run.folder for run in plan if holds_run(run.config, run.folder)]
    was_finished = all(holds_run(run.config, run.folder, scored=True) for run in plan)
    return [] if was_finished else trained


def _fit_one(run: _PlannedRun, is_reused: bool, options: _Options) -> Fitted:
    config, name, folder = run
    who = "all users" if config.user is None else f"user {config.user}"
    with progress(f"Training {who} on {config.scenario.name}", config.settings.steps) as update:
        if folder and is_reused:
            trained_at = (folder / "curve.csv").stat().st_mtime
            warn(f"Reused {folder}, from {time.ctime(trained_at)}")
            return resume(folder, options.episodes)

        log = options.tensorboard / name if options.tensorboard else None
        config = replace(config, tensorboard=log, progress=update)
        return fit(config, options.episodes, folder, options.overwrite)


def _result_data(result: Probe | Score, run: _PlannedRun) -> dict[str, Any]:
    settings = run.config.settings
    return {
        **asdict(result),
        "settings": settings,
        "given": learner_named(settings.learner).given,
        "run": str(run.folder) if run.folder else None,
    }


class _Trained(NamedTuple):
    runs: list[Run]
    results: list[dict[str, Any]]


def _fit_all(configs: list[TrainingConfig], options: _Options) -> _Trained:
    """Refuse whatever can be refused before the first learner starts, then train each in turn.

    Where the same command was interrupted, the runs that it finished are kept.
    """
    plan = _plan(configs, options)
    reused = _folders_to_reuse(plan, options.overwrite)
    for run in plan:
        if run.folder not in reused:
            check_run_place(run.folder, options.overwrite)

    trained = _Trained([], [])
    for run in plan:
        fitted = _fit_one(run, run.folder in reused, options)
        trained.runs.append(fitted.run)
        trained.results.append(_result_data(fitted.result, run))
        if not options.json:
            show_result(fitted.result, run.config.settings)

    if options.out:
        warn(f"Saved in {options.out}")
    return trained


@opt.with_options(_Options)
def probe(
    options: _Options,
    sources: Annotated[list[str], Argument(metavar="SCENARIO", help=opt.SCENARIO_HELP)],
    user: Annotated[
        list[int] | None,
        Option(help="The deviator, from 0; may repeat. By default a task's, or each."),
    ] = None,
    algo: opt.Deviators = None,
    observation: Annotated[
        str | None, Option(help="signal, history or schedule. By default the learner's own.")
    ] = None,
    last_action: opt.LastAction = False,
    opponents: opt.Policy = None,
    plot: Annotated[
        Path | None, Option(help="Draw when each learner sends, to this .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Train a deviator, and show its gain between the best constant's and the certified one."""
    games = [opt.source_from(source, options.changes) for source in sources]
    names = [resolve_policy(game, opponents or Default.POLICY, is_fixed=True)[1] for game in games]
    learners = dict.fromkeys(algo or ["ppo"])

    configs = []
    for learner, (game, name) in product(learners, zip(games, names, strict=True)):
        require_learner(learner, self_play=False)
        policy = opt.policy_from(name, load_scenario(game))
        users = dict.fromkeys(resolve_users(game, user or []))
        matchups = [resolve_matchup(game, one, policy) for one in users]
        make_players(matchups[0].opponents, matchups[0])  # Refuses one that cannot play here.
        seen = observation_for(learner, observation, is_on_bits(game))
        configs += options.configs(matchups, learner, observation=seen, last_action=last_action)

    if not observation and any(one.settings.observation == "schedule" for one in configs):
        warn("This learner is shown the schedule. To learn from the bit: --algo history-tree.")

    if plot:
        check_image_path(plot, options.overwrite)
        if len(configs) > _MOST_PANELS:
            raise SpecShareError(f"--plot draws at most {_MOST_PANELS} runs. Ask for fewer.")
    runs, results = _fit_all(configs, options)
    if plot:
        save_figure(sending_picture(runs), plot)
        warn(f"Wrote {plot}")

    opponents = " or ".join(dict.fromkeys(names))
    if options.json:
        print_json({"opponents": opponents, "probes": results})
    else:
        say(f"Gains are over obeying the {opponents} policy, as shares of the best solo payoff.")


@opt.with_options(_Options)
def train(
    options: _Options, source: opt.ScenarioArgument, algo: opt.SelfPlay = "independent-ppo"
) -> None:
    """Let all users learn at once from the public bits, and audit what they converge to."""
    require_learner(algo, self_play=True)
    scenario = opt.scenario_from(source, options.changes)
    configs = options.configs([GameSpec(scenario=scenario)], algo)
    if algo == "independent-ppo":
        warn("independent-ppo mostly ends in jamming. To learn to take turns: --algo hardened.")

    results = _fit_all(configs, options).results
    if options.json:
        print_json({"runs": results})
        return
    if any(result["jams"] for result in results):
        _suggest_other_learners(algo)
    if len(results) > 1:
        _show_medians(results)


def _suggest_other_learners(algo: str) -> None:
    tips = [f"--algo {name} ({how})" for name, how in _TURN_TAKERS.items() if name != algo]
    say(
        "The users ended up jamming: all send at top power, and drown each other out. "
        f"Try next: {', '.join(tips)}."
    )


def _show_medians(results: list[dict[str, Any]]) -> None:
    efficiency = median(result["efficiency"] for result in results)
    nash_conv = median(result["nash_conv"] for result in results)
    medians = f"efficiency {number(efficiency)}, NashConv {number(nash_conv)}"
    say(f"Medians of {len(results)} seeds: {medians}.", "bold")


def evaluate(
    folder: Annotated[Path, Argument(help="A run folder from `probe --out` or `train --out`.")],
    opponents: Annotated[
        str | None, Option(help="Other opponents; a schedule observation must keep its size.")
    ] = None,
    episodes: opt.Episodes = None,
    json: opt.Json = False,
    seed: Annotated[int | None, Option(min=0, help="By default the run's own seed.")] = None,
) -> None:
    """Evaluate a run folder again, or finish one that has no result. Models run pickled code."""
    run = load_run(folder)
    if opponents and run.user is None:
        raise SpecShareError("A self-play run has no opponents. Drop --opponents.")
    if opponents:
        run = replace(run, opponents=opt.policy_from(opponents, run.scenario))

    with progress():
        result = run.evaluate(episodes=episodes, seed=seed)
    if not run.result and not opponents and os.access(folder, os.W_OK):
        record_result(folder, result)
        warn(f"{folder} had no result, and now holds this one.")

    if json:
        print_json(result)
    else:
        show_result(result, run.settings)
