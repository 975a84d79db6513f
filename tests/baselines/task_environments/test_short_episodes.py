"""An episode that ends early has a fair score, or NaN and one warning. Any other warning fails."""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import Autoreset, TimeLimit
from stable_baselines3.common.monitor import Monitor

from specshare_env import SpecShareWarning

ID = "SpecShare/SilenceEasy-v0"
LEAST = 58  # The first n with 0.9^n under 1% of the span, 0.405838 - 0.164728.


class Twice(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


SINGLE = {
    "max_cycles": lambda n: gymnasium.make(ID, max_cycles=n),
    "max_episode_steps": lambda n: gymnasium.make(ID, max_episode_steps=n),
    "steps under cycles": lambda n: gymnasium.make(ID, max_episode_steps=n, max_cycles=200),
    "cycles under steps": lambda n: gymnasium.make(ID, max_episode_steps=200, max_cycles=n),
    "wrapper": lambda n: TimeLimit(gymnasium.make(ID), n),
    "wrapper of the endless": lambda n: TimeLimit(gymnasium.make(ID, max_cycles=None), n),
    "two wrappers": lambda n: TimeLimit(TimeLimit(gymnasium.make(ID), 90), n),
    "over an autoreset": lambda n: TimeLimit(Autoreset(gymnasium.make(ID)), n),
    # Every slot of the wrapper's last step counts as an end, so the first of them must reach n.
    "repeated actions": lambda n: TimeLimit(Twice(gymnasium.make(ID)), n // 2 + 1),
}
BATCHES = {
    "max_cycles": lambda n: gymnasium.make_vec(ID, 2, max_cycles=n),
    "same-step": lambda n: gymnasium.make_vec(
        ID, 2, max_episode_steps=n, autoreset_mode="same-step"
    ),
    "sync": lambda n: gymnasium.make_vec(ID, 1, "sync", max_episode_steps=n),
    "sync, wrapped": lambda n: gymnasium.make_vec(
        ID, 1, "sync", wrappers=[lambda env: TimeLimit(env, n)]
    ),
}
FORMS = [pytest.param(make, 0, id=name) for name, make in SINGLE.items()]
FORMS += [pytest.param(make, None, id=f"batch, {name}") for name, make in BATCHES.items()]


def last_info(env, level=None):
    """Of a silent episode, or of one at `level` in a single environment."""
    action = np.zeros(env.num_envs, int) if level is None else level
    env.reset(seed=0)
    truncated = False
    while not np.any(truncated):
        *_, truncated, info = env.step(action)
    return info


@pytest.mark.parametrize(("make", "level"), FORMS)
def test_too_short_an_episode_has_nan_and_warns_once(make, level):
    env = make(20)
    with pytest.warns(SpecShareWarning, match=f"too short .* at least {LEAST} slots") as heard:
        infos = [last_info(env, level) for _ in range(2)]
    assert len(heard) == 1
    assert np.isnan([[info["score"], info["regret"]] for info in infos]).all()


@pytest.mark.parametrize(("make", "level"), FORMS)
def test_a_long_enough_episode_has_a_score_and_no_warning(make, level):
    assert np.isfinite(last_info(make(LEAST), level)["score"]).all()


@pytest.mark.parametrize("limit", [70, 100, 150])
def test_a_time_limit_scores_as_the_same_max_cycles(limit):
    wrapped = TimeLimit(gymnasium.make(ID), limit)
    assert last_info(wrapped, 3) == last_info(gymnasium.make(ID, max_cycles=min(limit, 100)), 3)


def test_the_shortest_scored_episode_is_fair_and_one_slot_less_is_not_scored():
    scores = last_info(gymnasium.make_vec(ID, 20_000, max_cycles=LEAST))["score"]
    assert scores.mean() == pytest.approx(-0.164728 / (0.405838 - 0.164728), abs=0.015)
    monitor = Monitor(gymnasium.make(ID, max_cycles=LEAST - 1), info_keywords=("score",))
    with pytest.warns(SpecShareWarning, match=f"too short .* at least {LEAST} slots"):
        assert np.isnan(last_info(monitor, 0)["episode"]["score"])


def test_an_early_reset_is_no_short_episode():
    env = TimeLimit(gymnasium.make(ID), 80)
    env.reset(seed=0)
    assert not any(env.step(0)[4] for _ in range(5))
    assert last_info(env, 0) == last_info(gymnasium.make(ID, max_cycles=80), 0)
