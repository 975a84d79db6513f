"""`probe`, `train` and `evaluate`."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from specshare_baselines import Interval, make_policy
from specshare_baselines._policies.named import PolicyLike
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.errors import check_choice, check_user
from specshare_training._basics.extras import require
from specshare_training._cli import options as opt
from specshare_training._cli.output import (
    interval,
    number,
    numbers,
    print_json,
    progress,
    say,
    warn,
)
from specshare_training._jobs.job import safe_name
from specshare_training._learners.settings import DEVIATORS, SELF_PLAY, Settings, make_settings
from specshare_training._measuring.deviation import PROFITABLE, Probe
from specshare_training._measuring.sharing import Score
from specshare_training._runs.fitting import fit
from specshare_training._runs.folder import check_run_place, load_run, record_result

_Out = Annotated[Path | None, Option(help="Keep the run here; several go in subfolders.")]
_Tensorboard = Annotated[Path | None, Option(help="Write TensorBoard logs under this folder.")]
_NumEnvs = Annotated[int | None, Option(min=1, help="Copies of the game. By default 128.")]
_Slots = Annotated[
    int | None, Option(min=1, help="Slots in a training episode. By default set by the discount.")
]
_Hyper = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="A stable-baselines3 argument, as in ent_coef=0.02."),
]


def _estimate(ends: Interval) -> str:
    return f"{number(ends.middle)}, 95% interval [{numbers(ends)}]"


def _show_probe(result: Probe, learner: str) -> None:
    certified = result.certified_gain
    say(
        f"{result.scenario}, user {result.user} ({learner}, seed {result.seed}): {result.verdict}",
        "bold",
    )
    failed = ", ".join(result.failed_conditions)
    say(f"  Theorem 1       {'holds' if result.theorem_holds else f'fails: {failed}'}")
    say(f"  Learned gain    {_estimate(result.gain_interval)}")
    say(f"  Plain average   {_estimate(result.plain_gain_interval)}")
    fraction = result.fraction_recovered
    recovered = "" if fraction is None else f", of which the learner recovered {fraction:.0%}"
    say(
        f"  Certified gain  {interval(certified) if certified else 'too large to audit'}{recovered}"
    )
    say(f"  Behaviour       {result.behaviour}")
    if result.verdict != "profitable" and not result.behaviour.startswith("it obeys"):
        even = result.gain_interval.high >= -PROFITABLE
        say(f"                  This {'only breaks even' if even else 'does worse than obeying'}.")
    say()


def _show_score(result: Score, learner: str) -> None:
    say(f"{result.scenario} ({learner}, seed {result.seed}): {result.behaviour}", "bold")
    say(f"  Shares          {numbers(result.shares)}")
    say(f"  Efficiency      {number(result.efficiency)}, where taking turns gives 1")
    say(f"  NashConv        {number(result.nash_conv)} ({result.nash_conv_kind})")
    if result.attacked_nash_conv not in (None, result.nash_conv):
        say(f"                  {number(result.attacked_nash_conv)} (RL attacker's lower bound)")
    say(f"  Limit broken    in {result.limit_violation_rate:.1%} of slots")
    say()


def _show(result: Probe | Score, settings: Settings) -> None:
    learner = f"{settings.learner} on {settings.observation}"
    if isinstance(result, Probe):
        _show_probe(result, learner)
    else:
        _show_score(result, learner)


def _fit_all(
    plan: list[tuple[Scenario, int | None, PolicyLike, Settings, int]],
    episodes: int | None,
    out: Path | None,
    overwrite: bool,
    tensorboard: Path | None,
    json: bool,
) -> list[dict[str, Any]]:
    """Refuse whatever can be refused before the first learner starts, then train each in turn."""
    require("train")
    names = [
        f"{safe_name(scenario.name)[:80]}{'' if user is None else f'-user{user}'}-seed{seed}"
        for scenario, user, _, _, seed in plan
    ]
    if (out or tensorboard) and len(set(names)) < len(names):
        raise SpecShareError("Two runs would share a folder. Give each scenario its own name.")
    folders = [out / name if out and len(plan) > 1 else out for name in names]
    for folder in folders:
        check_run_place(folder, overwrite)
    results = []
    for (scenario, user, opponents, settings, seed), name, folder in zip(
        plan, names, folders, strict=True
    ):
        who = "all users" if user is None else f"user {user}"
        with progress(f"Training {who} on {scenario.name}", settings.steps) as update:
            _, result = fit(
                scenario,
                user,
                opponents,
                settings,
                seed,
                episodes=episodes,
                out=folder,
                overwrite=overwrite,
                tensorboard=tensorboard / name if tensorboard else None,
                progress=update,
            )
        results.append(asdict(result) | {"settings": settings, "run": folder and str(folder)})
        if not json:
            _show(result, settings)
    if out:
        warn(f"Saved in {out}")
    return results


def probe(
    sources: Annotated[list[str], Argument(metavar="SCENARIO", help=opt.SCENARIO_HELP)],
    user: Annotated[
        list[int] | None, Option(help="The deviator, from 0; may repeat. By default each in turn.")
    ] = None,
    algo: Annotated[str, Option(help=f"{', '.join(DEVIATORS)}.")] = "ppo",
    observation: Annotated[
        str | None,
        Option(help="signal, history or schedule. By default schedule; signal for recurrent-ppo."),
    ] = None,
    opponents: opt.Policy = "index",
    steps: opt.Steps = None,
    seeds: opt.Seeds = 1,
    window: Annotated[int | None, Option(help="Bits in the history. By default 16.")] = None,
    num_envs: _NumEnvs = None,
    episode_slots: _Slots = None,
    hyper: _Hyper = None,
    episodes: opt.Episodes = None,
    out: _Out = None,
    tensorboard: _Tensorboard = None,
    changes: opt.Changes = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Train a deviator against a policy, and show its gain beside the certified one."""
    check_choice("algo", algo, DEVIATORS)
    plan: list[Any] = []
    for scenario in (opt.scenario_from(source, changes) for source in sources):
        settings = make_settings(
            scenario,
            algo,
            observation=observation,
            window=window,
            steps=steps,
            num_envs=num_envs,
            episode_slots=episode_slots,
            hyperparameters=opt.assignments(hyper),
        )
        policy = opt.policy_from(opponents, scenario)
        make_policy(policy, scenario)
        plan += [
            (scenario, check_user(who, scenario.num_users), policy, settings, number)
            for who in dict.fromkeys(user or range(scenario.num_users))
            for number in range(seed, seed + seeds)
        ]
    results = _fit_all(plan, episodes, out, overwrite, tensorboard, json)
    if json:
        print_json({"opponents": opponents, "probes": results})
    else:
        say(f"Gains are over obeying the {opponents} policy, as shares of the best solo payoff.")


def train(
    source: opt.ScenarioArgument,
    algo: Annotated[str, Option(help=f"{', '.join(SELF_PLAY)}.")] = SELF_PLAY[0],
    steps: opt.Steps = None,
    seeds: opt.Seeds = 1,
    window: Annotated[int | None, Option(help="Bits that a user remembers. By default 8.")] = None,
    num_envs: _NumEnvs = None,
    episode_slots: _Slots = None,
    hyper: _Hyper = None,
    episodes: opt.Episodes = None,
    out: _Out = None,
    tensorboard: _Tensorboard = None,
    changes: opt.Changes = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
    seed: opt.Seed = 0,
) -> None:
    """Let all users learn at once from the public bits, and audit what they converge to."""
    check_choice("algo", algo, SELF_PLAY)
    scenario = opt.scenario_from(source, changes)
    sizes = {"window": window, "steps": steps, "num_envs": num_envs, "episode_slots": episode_slots}
    chosen: dict[str, Any] = {"hyperparameters": opt.assignments(hyper), **sizes}
    settings = make_settings(scenario, algo, **chosen)
    plan: list[Any] = [(scenario, None, "index", settings, s) for s in range(seed, seed + seeds)]
    results = _fit_all(plan, episodes, out, overwrite, tensorboard, json)
    if json:
        print_json({"runs": results})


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
