"""A zip is charged its own num_timesteps, in slots of the game."""

import pytest
from stable_baselines3 import A2C, DQN, PPO

from specshare_env import SpecShareWarning, load_scenario
from specshare_training import Task, benchmark
from specshare_training.sb3 import DeviatorVecEnv, SharedPolicyVecEnv

GAME = load_scenario("default").replace(discount=0.5)
TASK = Task("SpecShare/ForgiveEasy-v1", 1, 0, suite="v3")
SMALL = {"seed": 0, "policy_kwargs": {"net_arch": []}}
ROUNDS = {"n_steps": 8, "batch_size": 4, "n_epochs": 3}

pytestmark = pytest.mark.usefixtures("no_reference_rows", "few_episodes")


def copies(count):
    return DeviatorVecEnv("SpecShare/ForgiveEasy-v1", count, observation="signal")


def charged(model, folder, task=TASK):
    model.save(folder / "model.zip")
    results = benchmark(
        folder / "model.zip", suite="v3", tasks=[task], observation="signal", workers=1
    )
    return results.records[0]["slots"]


def test_a_zip_for_all_users_is_charged_a_slot_for_a_row_of_each(tmp_path):
    model = PPO("MlpPolicy", SharedPolicyVecEnv(GAME, 2), **ROUNDS, **SMALL).learn(64)
    assert charged(model, tmp_path, Task(GAME, None, 0, suite="v3")) == 32


def test_a_zip_that_was_resumed_on_more_copies_is_charged_what_it_played(tmp_path):
    PPO("MlpPolicy", copies(1), **ROUNDS, **SMALL).learn(32).save(tmp_path / "first.zip")
    model = PPO.load(tmp_path / "first.zip", env=copies(4))
    assert charged(model, tmp_path) == 32
    assert charged(model.learn(32, reset_num_timesteps=False), tmp_path) == 64


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (PPO, ROUNDS),
        (PPO, ROUNDS | {"target_kl": 1e-12}),
        (A2C, {"n_steps": 8}),
        (DQN, {"buffer_size": 100}),
    ],
)
def test_a_count_that_was_reset_is_warned_of(algorithm, settings, tmp_path):
    model = algorithm("MlpPolicy", copies(2), **settings, **SMALL)
    assert charged(model.learn(32), tmp_path) == 32
    with pytest.warns(SpecShareWarning, match="model.zip .*reset_num_timesteps=False"):
        assert charged(model.learn(32), tmp_path) == 32
