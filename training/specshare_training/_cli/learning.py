"""`probe`, `train` and `evaluate`."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from statistics import median
from typing import Annotated, Any

from typer import Argument, Option

from specshare_baselines._agents.teams.players import make_players
from specshare_baselines._basics.report import number
from specshare_env import SpecShareError, load_scenario
from specshare_env._arguments.resolving import (
    NOT_PASSED,
    resolve_policy,
    resolve_users,
)
from specshare_training._basics.config import TrainingConfig
from specshare_training._basics.storage import plain, safe_name
from specshare_training._cli import options as opt
from specshare_training._cli.output import print_json, progress, say, warn
from specshare_training._cli.scores import show_result
from specshare_training._learners.registry import learner_named
from specshare_training._learners.settings import (
    CHOICES,
)
from specshare_training._plots.axes import check_image_path, save_figure
from specshare_training._plots.sending import sending_picture
from specshare_training._probe_and_train.fitting import Progress, fit_all, plan_probe, plan_training
from specshare_training._probe_and_train.run_folder import Run, load_run, record_result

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
        Option(help="The length of the history. By default the task's, or else the learner's."),
    ] = None
    clock: Annotated[
        int | None,
        Option(
            min=0,
            metavar="P",
            help="Also observe the time slot modulo P, or no clock with 0. By default the task's "
            "clock, or else the learner's.",
        ),
    ] = None
    num_envs: Annotated[int | None, Option(min=1, help="The number of parallel environments.")] = (
        None
    )
    episode_slots: Annotated[
        int | None,
        Option(
            min=1, help="Time slots in a training episode. By default this depends on the discount."
        ),
    ] = None
    hyper: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A hyperparameter of the learner, as in ent_coef=0.02."),
    ] = None
    episodes: opt.Episodes = None
    out: Annotated[
        Path | None, Option(help="Save the run in this folder. Several runs go in subfolders.")
    ] = None
    tensorboard: Annotated[
        Path | None, Option(help="Write TensorBoard logs under this folder.")
    ] = None
    changes: opt.Changes = None
    overwrite: opt.Overwrite = False
    json: opt.Json = False
    seed: opt.Seed = 0

    def settings(self) -> dict[str, Any]:
        """The learner's settings, as the keywords of `probe` and `train` in Python."""
        chosen = {key: value for key, value in vars(self).items() if key in CHOICES}
        chosen["clock"] = NOT_PASSED if self.clock is None else self.clock or None
        return chosen | {"hyperparameters": opt.assignments(self.hyper)}

    def for_each_seed(self, config: TrainingConfig) -> list[TrainingConfig]:
        return [replace(config, seed=self.seed + number) for number in range(self.seeds)]


def _run_name(config: TrainingConfig, with_learner: bool) -> str:
    words = []
    if with_learner:
        words.append(config.settings.learner)
    words.append(safe_name(config.scenario.name)[:_LONGEST_NAME])
    if config.user is not None:
        words.append(f"user{config.user}")
    words.append(f"seed{config.seed}")
    return "-".join(words)


def _plan(
    configs: list[TrainingConfig], options: _Options
) -> list[tuple[TrainingConfig, Path | None]]:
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
        log = options.tensorboard / name if options.tensorboard else None
        plan.append((replace(config, tensorboard=log), folder))
    return plan


def _progress_bar(config: TrainingConfig) -> AbstractContextManager[Progress]:
    who = "all users" if config.user is None else f"user {config.user}"
    return progress(f"Training {who} on {config.scenario.name}", config.settings.steps)


def _fit_and_show(
    configs: list[TrainingConfig], options: _Options
) -> tuple[list[Run], list[dict[str, Any]]]:
    """Return the runs, and their results as `--json` prints them."""
    plan = _plan(configs, options)
    fitted = fit_all(plan, options.episodes, options.overwrite, _progress_bar)
    runs = []
    results = []
    for (config, folder), (run, result) in zip(plan, fitted, strict=True):
        about = {
            "settings": config.settings,
            "given": learner_named(config.settings.learner).given,
            "run": str(folder) if folder else None,
        }
        runs.append(run)
        results.append(plain(result) | about)
        if not options.json:
            show_result(result, config.settings)

    if options.out:
        warn(f"Saved in {options.out}")
    return runs, results


@opt.with_options(_Options)
def probe(
    options: _Options,
    sources: Annotated[list[str], Argument(metavar="SCENARIO", help=opt.SCENARIO_HELP)],
    user: Annotated[
        list[int] | None,
        Option(
            help="The deviator, counted from 0. May be repeated. By default the task's user, "
            "or else each user in turn."
        ),
    ] = None,
    algo: opt.Deviators = None,
    observation: Annotated[
        str | None,
        Option(help="signal, history or schedule. By default the task's, or else the learner's."),
    ] = None,
    last_action: opt.LastAction = None,
    opponents: opt.Policy = None,
    mishear: opt.Mishear = 0.0,
    plot: Annotated[
        Path | None, Option(help="Plot when each learner transmits, to this .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Train a deviator, and compare its gain with a constant action and the best response."""
    games = [opt.source_from(source, options.changes) for source in sources]
    names = [resolve_policy(game, opponents or NOT_PASSED, is_fixed=True)[1] for game in games]
    chosen = options.settings() | {"observation": observation}
    chosen["last_action"] = NOT_PASSED if last_action is None else last_action

    configs = []
    learners = dict.fromkeys(algo or ["ppo"])
    for learner, (game, name) in product(learners, zip(games, names, strict=True)):
        policy = opt.policy_from(name, load_scenario(game))
        for deviator in dict.fromkeys(resolve_users(game, user or [])):
            config = plan_probe(game, deviator, policy, learner, mishear, **chosen)
            configs += options.for_each_seed(config)
        make_players(config.matchup.opponents, config.spec)  # Check them before any training.

    if not observation and any(one.settings.observation == "schedule" for one in configs):
        warn(
            "This learner observes the opponents' schedule, which is privileged information. To "
            "learn from the distress signals alone, use --algo history-tree."
        )

    if plot:
        check_image_path(plot, options.overwrite)
        if len(configs) > _MOST_PANELS:
            raise SpecShareError(
                f"--plot shows at most {_MOST_PANELS} runs. Train fewer at a time."
            )
    runs, results = _fit_and_show(configs, options)
    if plot:
        save_figure(sending_picture(runs), plot)
        warn(f"Wrote {plot}")

    opponents = " or ".join(dict.fromkeys(names))
    if options.json:
        print_json({"opponents": opponents, "probes": results})
    else:
        say(
            f"Gains are relative to following the {opponents} policy. A share of 1 means having "
            "the channel to yourself."
        )


@opt.with_options(_Options)
def train(
    options: _Options, source: opt.ScenarioArgument, algo: opt.SelfPlay = "independent-ppo"
) -> None:
    """Train all users at once (self-play), and audit the result."""
    game = opt.source_from(source, options.changes)
    configs = options.for_each_seed(plan_training(game, algo, **options.settings()))
    if algo == "independent-ppo":
        warn("independent-ppo usually ends in jamming. Try --algo hardened to learn to take turns.")

    results = _fit_and_show(configs, options)[1]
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
        "The users ended up jamming: all transmit at full power and drown each other out. "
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
        str | None,
        Option(help="Evaluate against these opponents. A schedule observation must keep its size."),
    ] = None,
    mishear: Annotated[
        float | None,
        Option(help="The probability of hearing a signal wrongly. By default as in training."),
    ] = None,
    episodes: opt.Episodes = None,
    json: opt.Json = False,
    seed: Annotated[int | None, Option(min=0, help="By default the run's own seed.")] = None,
) -> None:
    """Evaluate a saved run. Loading a .zip model runs pickled code, so trust its source."""
    run = load_run(folder)
    is_changed = bool(opponents) or mishear is not None
    if is_changed and run.user is None:
        raise SpecShareError("--opponents and --mishear apply only to a deviator's run. Drop them.")
    if mishear is not None:
        run = replace(run, mishear=mishear)
    if opponents:
        run = replace(run, opponents=opt.policy_from(opponents, run.scenario))

    with progress():
        result = run.evaluate(episodes=episodes, seed=seed)
    if not run.result and not is_changed and os.access(folder, os.W_OK):
        record_result(folder, result)
        warn(f"{folder} had no result, and now holds this one.")

    if json:
        print_json(result)
    else:
        show_result(result, run.settings)
