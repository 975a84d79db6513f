"""A zip is played with its own VecNormalize, however the two were saved, or it is refused."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback, CheckpointCallback, EvalCallback
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from specshare_baselines import window_policy
from specshare_env import SpecShareError, load_scenario
from specshare_training import Task, benchmark, evaluate, score
from specshare_training.sb3 import DeviatorVecEnv, SharedPolicyVecEnv

GAME = load_scenario("overshoot").replace(discount=0.5)
ROLE = {"user": 1, "opponents": "round-robin"}
VIEW = {"observation": "history", "window": 3}
SIZES = {
    PPO: {"n_steps": 8, "batch_size": 32, "n_epochs": 1},
    RecurrentPPO: {"n_steps": 8, "batch_size": 32, "n_epochs": 1},
    DQN: {"buffer_size": 100},
}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch, no_reference_rows, few_episodes):
    monkeypatch.chdir(tmp_path)


def copies(view=VIEW, **keywords):
    return DeviatorVecEnv(GAME, 4, **ROLE, **view, **keywords)


def new_model(envs, algorithm=PPO, seed=0):
    is_recurrent = algorithm is RecurrentPPO
    kind = "MlpLstmPolicy" if is_recurrent else "MlpPolicy"
    network = {"net_arch": [8], "activation_fn": torch.nn.Tanh}
    if is_recurrent:
        network["lstm_hidden_size"] = 4
    model = algorithm(kind, envs, seed=seed, policy_kwargs=network, **SIZES[algorithm])
    for weights in model.policy.parameters():  # So that its choice turns on its inputs.
        torch.nn.init.normal_(weights, std=0.7 if weights.ndim > 1 else 0.1)
    return model


def saved(envs, algorithm=PPO, seed=0, name="model.zip", statistics="vecnormalize.pkl"):
    new_model(envs, algorithm, seed).learn(64).save(name)
    if statistics:
        envs.save(statistics)


def scaled(seen, file):
    if file is None:
        return seen
    kept = pickle.loads(Path(file).read_bytes())
    standard = (seen - kept.obs_rms.mean) / np.sqrt(kept.obs_rms.var + kept.epsilon)
    return standard.clip(-kept.clip_obs, kept.clip_obs).astype(np.float32)


class ByHand:
    def __init__(self, model, file):
        self.model = model
        self.file = file

    def reset(self):
        self.memory = None

    def act(self, seen):
        inputs = scaled(seen, self.file)
        levels, self.memory = self.model.predict(inputs, self.memory, deterministic=True)
        return levels


def by_hand(name, file, algorithm=PPO, view=VIEW):
    return evaluate(ByHand(algorithm.load(name), file).act, GAME, **ROLE, **view).gain


def scored(name, view=VIEW):
    results = benchmark(name, tasks=[Task(GAME, seed=0, **ROLE)], seeds=1, workers=1, **view)
    return results.records[0]["result"]["gain"]


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (PPO, {}),
        (PPO, {"clip_obs": 1.1, "epsilon": 0.1}),
        (PPO, {"clip_obs": 0.01}),
        (DQN, {"norm_reward": False}),
        (RecurrentPPO, {}),
    ],
)
def test_a_checkpoint_among_many_gets_its_own_statistics(algorithm, settings):
    saving = CheckpointCallback(1, ".", "run_2", save_vecnormalize=True)
    new_model(VecNormalize(copies(), **settings), algorithm).learn(64, saving)
    right = by_hand("run_2_24_steps.zip", "run_2_vecnormalize_24_steps.pkl", algorithm)
    assert scored("run_2_24_steps.zip") == right
    assert by_hand("run_2_24_steps.zip", None, algorithm) != right

    shutil.copy("run_2_vecnormalize_48_steps.pkl", "run_2_vecnormalize_24_steps.pkl")
    if settings.get("clip_obs", 10) > 0.1:  # Or else every value is clipped, and tells nothing.
        with pytest.raises(SpecShareError, match="run_2_vecnormalize_24_steps.pkl"):
            scored("run_2_24_steps.zip")


class SaveStatistics(BaseCallback):
    def _on_step(self):
        self.model.get_vec_normalize_env().save("Task-v1/vecnormalize.pkl")
        return True


def test_the_best_model_and_the_last_in_rl_zoos_layout():
    Path("Task-v1").mkdir()
    trial = VecNormalize(VecMonitor(copies(max_cycles=4)), training=False)
    saving = EvalCallback(trial, SaveStatistics(), eval_freq=11, best_model_save_path=".")
    envs = VecNormalize(VecMonitor(copies()))
    model = new_model(envs).learn(64, saving)
    assert scored("best_model.zip") == by_hand("best_model.zip", "Task-v1/vecnormalize.pkl")

    model.save("Task-v1.zip")
    envs.save("Task-v1/vecnormalize.pkl")
    assert scored("Task-v1.zip") == by_hand("Task-v1.zip", "Task-v1/vecnormalize.pkl")
    with pytest.raises(SpecShareError, match="best_model.zip: .*same step"):
        scored("best_model.zip")


def test_frozen_statistics_under_any_name():
    envs = VecNormalize(copies(), training=False)
    envs.obs_rms.mean += 0.3
    envs.obs_rms.var /= 7
    new_model(envs).learn(64, CheckpointCallback(11, "."))
    envs.save("stats.pkl")
    assert scored("rl_model_44_steps.zip") == by_hand("rl_model_44_steps.zip", "stats.pkl")


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_other_trainings_statistics_are_never_used(algorithm):
    saved(VecNormalize(copies()), algorithm, statistics="own")
    for seed in range(1, 4):
        saved(VecNormalize(copies()), algorithm, seed, "other.zip", f"vecnormalize_{seed}.pkl")
    saved(VecNormalize(copies(), norm_obs=False), algorithm, name="rewards.zip")
    with pytest.raises(SpecShareError, match="VecNormalize"):
        scored("model.zip")

    Path("own").rename("vecnormalize_0.pkl")
    assert scored("model.zip") == by_hand("model.zip", "vecnormalize_0.pkl", algorithm)
    assert scored("rewards.zip") == by_hand("rewards.zip", None, algorithm)


def test_two_files_that_fit_must_agree():
    envs = VecNormalize(copies())
    saved(envs)
    envs.save("vecnormalize_copy.pkl")
    assert scored("model.zip") == by_hand("model.zip", "vecnormalize.pkl")
    envs.clip_obs = 9.0
    envs.save("vecnormalize_copy.pkl")
    with pytest.raises(SpecShareError, match="vecnormalize.pkl, vecnormalize_copy.pkl"):
        scored("model.zip")


def test_whole_numbers_do_not_pass_for_raw_observations():
    view = {"observation": "signal"}
    envs = VecNormalize(copies(view, max_cycles=16), training=False)  # It ends on zeros.
    envs.obs_rms.var /= 100
    saved(envs, statistics=None)
    with pytest.raises(SpecShareError, match="VecNormalize"):
        scored("model.zip", view)
    envs.save("vecnormalize.pkl")
    assert scored("model.zip", view) == by_hand("model.zip", "vecnormalize.pkl", view=view)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_that_was_loaded_with_its_statistics(algorithm):
    saved(VecNormalize(copies()), algorithm)
    model = algorithm.load("model.zip", env=VecNormalize.load("vecnormalize.pkl", copies()))
    right = by_hand("model.zip", "vecnormalize.pkl", algorithm)
    assert evaluate(model, GAME, **ROLE, **VIEW).gain == right

    model.save("again.zip")  # Nothing is left in it to tell its statistics by.
    with pytest.raises(SpecShareError, match="force_reset=False"):
        scored("again.zip")


def test_a_checkpoint_that_plays_for_all_users():
    saving = CheckpointCallback(5, ".", save_vecnormalize=True)
    new_model(VecNormalize(SharedPolicyVecEnv(GAME, 2, **VIEW))).learn(64, saving)
    network = PPO.load("rl_model_40_steps.zip").policy

    def act(user, histories):
        seen = np.hstack([histories, np.tile(np.eye(2)[user], (len(histories), 1))])
        inputs = torch.tensor(scaled(seen, "rl_model_vecnormalize_40_steps.pkl"))
        return network.get_distribution(inputs).distribution.probs.detach().double().numpy()

    right = score(GAME, window_policy(GAME, 3, act))
    results = benchmark("rl_model_40_steps.zip", tasks=[Task(GAME, None, 0)], workers=1, **VIEW)
    assert results.records[0]["result"]["nash_conv"] == pytest.approx(right.nash_conv)
