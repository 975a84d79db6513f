"""`probe`, `train` and `evaluate`."""

import os
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from itertools import groupby, product
from pathlib import Path
from statistics import median
from typing import Annotated, Any

from typer import Argument, Option

from specshare_baselines import Interval, make_policy
from specshare_baselines.internal import PROFITABLE, PolicyLike, Probe, Score
from specshare_env import Scenario, SpecShareError
from specshare_env.internal import Observer, check_user
from specshare_training._basics.config import Settings, TrainingConfig
from specshare_training._basics.storage import safe_name
from specshare_training._cli import options as opt
from specshare_training._cli.output import (
    interval,
    number,
    numbers,
    print_json,
    progress,
    say,
    state_table,
    warn,
)
from specshare_training._learners.base import SAMPLES
from specshare_training._learners.registry import learner_named, require_learner
from specshare_training._learners.settings import CHOICES, make_settings
from specshare_training._runs.fitting import fit, resume
from specshare_training._runs.folder import check_run_place, holds_run, load_run, record_result


@dataclass(frozen=True)
class _Options:
    """What `probe` and `train` share."""

    steps: opt.Steps = None
    seeds: opt.Seeds = 1
    window: Annotated[int | None, Option(help="Bits in the history. By default the learner's.")] = (
        None
    )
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

    def configs(
        self,
        scenario: Scenario,
        algo: str,
        users: Iterable[int | None],
        opponents: PolicyLike = "index",
        observation: str | None = None,
    ) -> list[TrainingConfig]:
        chosen = {key: value for key, value in vars(self).items() if key in CHOICES}
        chosen |= {"observation": observation, "hyperparameters": opt.assignments(self.hyper)}
        settings = make_settings(scenario, algo, **chosen)
        runs = product(users, range(self.seed, self.seed + self.seeds))
        return [TrainingConfig(scenario, user, opponents, settings, seed) for user, seed in runs]


def _estimate(ends: Interval) -> str:
    return f"{number(ends.middle)}, 95% interval [{numbers(ends)}]"


def _show_probe(result: Probe, learner: str) -> None:
    certified = interval(result.certified_gain) if result.certified_gain else "too large to audit"
    who = f"user {result.user} ({learner}, seed {result.seed})"
    say(f"{result.scenario}, {who}: {result.verdict}", "bold")
    failed = ", ".join(result.failed_conditions)
    say(f"  Theorem 1       {'holds' if result.theorem_holds else f'fails: {failed}'}")
    say(f"  Learner saw     {result.saw}, and its own rewards in training")
    say(f"  Learned gain    {_estimate(result.gain_interval)}")
    say(f"  Plain average   {_estimate(result.plain_gain_interval)}")
    fraction = result.fraction_recovered
    recovered = "" if fraction is None else f", of which the learner recovered {fraction:.0%}"
    say(f"  Certified gain  {certified}{recovered}")
    if result.estimated_gain:
        part = result.fraction_of_estimate
        reached = "" if part is None else f", of which the learner reached {part:.0%}"
        say(f"  Planner's gain  {_estimate(result.estimated_gain)} (not certified){reached}")
    if result.beats_estimate:
        say(f"{'':18}The learner beats the planner, so the true gain is higher than that.")
    say(f"  Behaviour       {result.behaviour}")
    if result.verdict != "profitable" and not result.behaviour.startswith("it obeys"):
        even = result.gain_interval.high >= -PROFITABLE
        say(f"                  This {'only breaks even' if even else 'does worse than obeying'}.")
    say()


def _show_score(result: Score, settings: Settings) -> None:
    say(f"{result.scenario} ({settings.learner}, seed {result.seed}): {result.behaviour}", "bold")
    given = learner_named(settings.learner).given
    seen = Observer(settings.observation, settings.window, clock=settings.clock).in_words()
    say(f"  Learner given   {given}{' of play, with own rewards' * (given == SAMPLES)}")
    say(f"  Policy sees     {seen}")
    say(f"  Shares          {numbers(result.shares)}")
    say(f"  Worst share     {number(result.worst_share)}")
    say(f"  Efficiency      {number(result.efficiency)}, where taking turns gives 1")
    say(f"  NashConv        {number(result.nash_conv)} ({result.nash_conv_kind})")
    if result.attacked_nash_conv not in (None, result.nash_conv):
        say(f"                  {number(result.attacked_nash_conv)} (RL attacker's lower bound)")
    say(f"  Limit broken    in {result.limit_violation_rate:.1%} of slots")
    say()
    state_table(result.states)


def _show(result: Probe | Score, settings: Settings) -> None:
    if isinstance(result, Probe):
        _show_probe(result, f"{settings.learner} on {settings.observation}")
    else:
        _show_score(result, settings)


def _folder_name(config: TrainingConfig) -> str:
    user = "" if config.user is None else f"-user{config.user}"
    return f"{safe_name(config.scenario.name)[:80]}{user}-seed{config.seed}"


def _fit_all(plan: list[TrainingConfig], options: _Options) -> list[dict[str, Any]]:
    """Refuse whatever can be refused before the first learner starts, then train each in turn.

    Where the same command was interrupted, the runs that it finished are kept.
    """
    names, out, logs = list(map(_folder_name, plan)), options.out, options.tensorboard
    if len({one.settings.learner for one in plan}) > 1:
        names = [f"{one.settings.learner}-{name}" for one, name in zip(plan, names, strict=True)]
    if (out or logs) and len(set(names)) < len(names):
        raise SpecShareError("Two runs would share a folder. Give each scenario its own name.")
    folders = [out / name if out and len(plan) > 1 else out for name in names]
    placed = list(zip(plan, folders, strict=True))
    kept = [folder for one, folder in placed if holds_run(one, folder)]
    if options.overwrite or all(holds_run(*pair, scored=True) for pair in placed):
        kept = []  # There is nothing to resume.
    for folder in (folder for folder in folders if folder not in kept):
        check_run_place(folder, options.overwrite)

    def batch(at: int) -> Any:
        together = learner_named(plan[at].settings.learner).batches_seeds
        return at // options.seeds if together and folders[at] not in kept else (at,)

    results = []
    for _, group in groupby(range(len(plan)), batch):
        places = list(group)
        config, own = plan[places[0]], [folders[at] for at in places]
        who = "all users" if config.user is None else f"user {config.user}"
        settings = config.settings
        with progress(f"Training {who} on {config.scenario.name}", settings.steps) as update:
            if own[0] and own[0] in kept:
                warn(f"Reused {own[0]}, from {time.ctime((own[0] / 'curve.csv').stat().st_mtime)}")
                fitted = [resume(own[0], options.episodes)]
            else:
                log = logs and logs / names[places[0]]
                watched = [replace(plan[at], tensorboard=log, progress=update) for at in places]
                fitted = fit(watched, options.episodes, own, options.overwrite)
        for (_, result), folder in zip(fitted, own, strict=True):
            given = learner_named(settings.learner).given
            about = {"settings": settings, "given": given, "run": folder and str(folder)}
            results.append(asdict(result) | about)
            if not options.json:
                _show(result, settings)
    if out:
        warn(f"Saved in {out}")
    return results


@opt.with_options(_Options)
def probe(
    options: _Options,
    sources: Annotated[list[str], Argument(metavar="SCENARIO", help=opt.SCENARIO_HELP)],
    user: Annotated[
        list[int] | None, Option(help="The deviator, from 0; may repeat. By default each in turn.")
    ] = None,
    algo: opt.Deviators = None,
    observation: Annotated[
        str | None, Option(help="signal, history or schedule. By default the learner's own.")
    ] = None,
    opponents: opt.Policy = "index",
) -> None:
    """Train a deviator against a policy, and show its gain beside the certified one."""
    scenarios, plan = [opt.scenario_from(source, options.changes) for source in sources], []
    for name, scenario in product(dict.fromkeys(algo or ["ppo"]), scenarios):
        require_learner(name, self_play=False)
        policy, count = opt.policy_from(opponents, scenario), scenario.num_users
        make_policy(policy, scenario)
        users = [check_user(who, count) for who in dict.fromkeys(user or range(count))]
        plan += options.configs(scenario, name, users, policy, observation)
    results = _fit_all(plan, options)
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
    results = _fit_all(options.configs(scenario, algo, [None]), options)
    if options.json:
        print_json({"runs": results})
        return
    if any(result["behaviour"].startswith("jamming") for result in results):
        better = {"better-reply": "from samples alone", "equilibrium": "with the model"}
        tips = [f"--algo {name} ({how})" for name, how in better.items() if name != algo]
        say(f"The users ended up jamming. These usually learn to take turns: {', '.join(tips)}.")
    if len(results) > 1:
        efficiency, gains = (median(r[key] for r in results) for key in ("efficiency", "nash_conv"))
        medians = f"efficiency {number(efficiency)}, NashConv {number(gains)}"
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
        _show(result, run.settings)
