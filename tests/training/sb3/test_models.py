"""A model is played only on the inputs and actions that it was trained for."""

import numpy as np
import pytest
import sb3_contrib
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from specshare_env import SpecShareError, SpecShareWarning, load_scenario
from specshare_training import Task, benchmark, evaluate
from specshare_training.sb3 import DeviatorVecEnv

TASK = {"scenario": "overshoot", "user": 1, "episodes": 64}

pytestmark = pytest.mark.usefixtures("no_reference_rows", "few_episodes")


def trained(algorithm=PPO, wrap=lambda envs: envs, scenario="overshoot", seed=0, **view):
    envs = wrap(DeviatorVecEnv(scenario, 8, user=1, **{"observation": "schedule"} | view))
    sizes = {"n_steps": 8} if algorithm is PPO else {"buffer_size": 100}
    model = algorithm("MlpPolicy", envs, seed=seed, **sizes).learn(64)
    for weights in model.policy.parameters():  # So that its choice turns on its inputs.
        torch.nn.init.normal_(weights)
    return model


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_normalisation_is_applied_or_refused(algorithm, tmp_path):
    model = trained(algorithm, VecNormalize)
    envs = model.get_env()

    def by_hand(seen):
        scaled = (seen - envs.obs_rms.mean) / np.sqrt(envs.obs_rms.var + 1e-8)
        return model.predict(scaled.clip(-10, 10), deterministic=True)[0]

    right = evaluate(by_hand, **TASK).gain
    assert evaluate(model, **TASK).gain == right
    assert evaluate(lambda seen: model.predict(seen, deterministic=True)[0], **TASK).gain != right

    model.save(tmp_path / "model.zip")
    with pytest.raises(SpecShareError, match="VecNormalize"):
        evaluate(algorithm.load(tmp_path / "model.zip"), **TASK)

    tasks = [Task(load_scenario("overshoot"), 1, 0)]
    entry = {"entries": tmp_path / "model.zip", "tasks": tasks, "observation": "schedule"}
    trained(algorithm, VecNormalize, seed=1).get_env().save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(SpecShareError, match="model.zip: .*VecNormalize"):
        benchmark(**entry)
    envs.save(tmp_path / "vecnormalize.pkl")
    assert benchmark(**entry).records[0]["result"]["gain"] == evaluate(by_hand, "overshoot", 1).gain


def test_normalised_rewards_alone_change_nothing(tmp_path):
    model = trained(wrap=lambda envs: VecNormalize(envs, norm_obs=False))
    model.save(tmp_path / "model.zip")
    assert evaluate(PPO.load(tmp_path / "model.zip"), **TASK) == evaluate(model, **TASK)

    envs = model.get_env().venv
    kept = PPO.load(tmp_path / "model.zip", env=envs, force_reset=False)
    assert evaluate(kept, **TASK) == evaluate(model, **TASK)
    with pytest.warns(SpecShareWarning, match="norm_obs=False"):
        erased = evaluate(PPO.load(tmp_path / "model.zip", env=envs), **TASK)
    assert erased == evaluate(model, **TASK)


@pytest.mark.parametrize(
    ("training", "task", "message"),
    [
        ({"scenario": "default"}, {}, r"action space is Discrete\(5\).*Discrete\(11\)"),
        ({"observation": "history", "window": 5}, {}, "other observations"),
        ({}, {"observation": "history", "window": 5}, "other observations"),
        (
            {"observation": "signal", "wrap": lambda envs: VecFrameStack(envs, 16)},
            {"observation": "history"},
            "other observations",
        ),
    ],
)
def test_other_spaces_are_refused_by_name(training, task, message):
    with pytest.raises(SpecShareError, match=message):
        evaluate(trained(**training), **TASK, **task)


@pytest.mark.parametrize("name", ["QRDQN", "MaskablePPO", "TRPO", "ARS"])
def test_contribs_zips_load_as_what_they_are(name, tmp_path):
    envs = DeviatorVecEnv("overshoot", 1, user=1, observation="schedule")
    small = {"buffer_size": 100, "policy_kwargs": {"n_quantiles": 2}} if name == "QRDQN" else {}
    model = getattr(sb3_contrib, name)("MlpPolicy", envs, seed=0, **small)
    model.save(tmp_path / "model.zip")
    task = Task(load_scenario("overshoot"), 1, 0)
    results = benchmark(tmp_path / "model.zip", tasks=[task], seeds=1, observation="schedule")
    assert results.records[0]["result"]["gain"] == evaluate(model, "overshoot", 1).gain
