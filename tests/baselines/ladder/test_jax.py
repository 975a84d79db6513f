import subprocess
import sys

import gymnasium
import jax
import numpy as np
import pytest

from specshare_baselines import DeviatorEnv, best_response, gymnax_env, window_policy
from specshare_baselines._jax import jax_deviator
from specshare_baselines._jax.game import SharingGame
from specshare_env import SpecShareError, load_scenario, sharing_v0
from specshare_env.internal import LADDER

UNEVEN = load_scenario("default").replace(power_levels=[[9], [3, 6, 9]], payoff="energy-efficiency")
MIXED = window_policy(
    UNEVEN, 2, lambda user, seen: np.full((len(seen), 2 + 2 * user), 0.5 / (1 + user))
)


def episodes(env, levels, noise):
    """`levels` is (slots, episodes). Returns the last states, observations and rewards."""

    def slot(state, drawn):
        state, reward = env.step(state, *drawn)
        return state, (env.observe(state), reward)

    play = jax.vmap(lambda *drawn: jax.lax.scan(slot, env.reset(), drawn), in_axes=1)
    return jax.jit(play)(levels, noise)


@pytest.mark.parametrize(
    ("scenario", "keywords"),
    [
        ("default", {"observation": "schedule"}),
        ("five-users", {"observation": "schedule", "clock": 3}),
        ("impatient", {"observation": "history", "window": 3}),
        ("hidden-user", {"observation": "schedule"}),
        ("vehicles", {"observation": "schedule"}),
        ("three-users", {"opponents": "punish-forgive:3", "observation": "schedule"}),
        (UNEVEN, {"opponents": MIXED, "observation": "schedule"}),
        ("three-users", {"opponents": "random"}),
    ],
)
def test_in_64_bits_the_deviator_plays_numpys_episodes(scenario, keywords):
    """Rounding grows by 1 / d a slot, so over 1,000 slots only equal arithmetic agrees."""
    theirs = DeviatorEnv(scenario, 1, max_cycles=None, **keywords)
    levels = np.random.default_rng(1).integers(theirs.action_space.n, size=(1000, 2))
    with jax.enable_x64():
        ours = jax_deviator(scenario, user=1, **keywords)
        noise = [np.random.default_rng(seed).random((1000, ours.noise_size)) for seed in range(2)]
        _, (seen, rewards) = episodes(ours, levels, np.stack(noise, axis=1))
    for seed in range(2):
        assert theirs.reset(seed=seed)[0] == pytest.approx(np.asarray(ours.observe(ours.reset())))
        steps = [theirs.step(level) for level in levels[:, seed]]
        np.testing.assert_allclose(np.asarray(seen)[seed], [step[0] for step in steps], atol=1e-6)
        np.testing.assert_allclose(np.asarray(rewards)[seed], [step[1] for step in steps], 1e-12)


def test_in_64_bits_the_game_plays_numpys_episodes():
    keywords = {"observation": "history", "window": 2, "clock": 2}
    theirs, ours = sharing_v0.vector_env(UNEVEN, **keywords), SharingGame(UNEVEN, **keywords)
    theirs.reset(seed=0)
    state, noise = ours.watcher.start(), np.random.default_rng(0)
    for levels in np.random.default_rng(1).integers([2, 4], size=(40, 2)):
        with jax.enable_x64():
            state, rewards = ours.step(state, levels, noise.random())
        seen, expected, *_ = theirs.step([levels])
        assert np.asarray(rewards) == pytest.approx(expected[0], rel=1e-12)
        assert np.asarray(ours.watcher.observe(state)).tolist() == seen[0, 1].tolist()


@pytest.mark.parametrize("name", LADDER)
def test_in_32_bits_values_and_scores_agree(name):
    ours, theirs, rng = jax_deviator(name), gymnasium.make_vec(name, 300), np.random.default_rng(0)
    levels = rng.choice([0, 0, 3, 4], size=(ours.watcher.max_cycles, 300))
    states, (_, rewards) = episodes(ours, levels, rng.random((*levels.shape, 1)))
    assert rewards.dtype == np.float32
    theirs.reset(seed=1)
    steps = [theirs.step(row) for row in levels]
    weights = ours.scenario.discount ** np.arange(len(levels))
    values = np.asarray(rewards) @ weights - weights @ np.array([step[1] for step in steps])
    scores = np.asarray(ours.info(states, True)["score"]) - steps[-1][4]["score"]
    for differences in (values, scores):
        assert abs(differences.mean()) <= 4 * differences.std() / 300**0.5
    assert not ours.info(states, False)["score"].any()


def test_what_does_not_fit_is_refused_by_name():
    with pytest.raises(SpecShareError, match="render_mode"):
        jax_deviator("default", render_mode="ansi")
    with pytest.raises(SpecShareError, match="_BestResponse has more"):
        jax_deviator("default", opponents=best_response("default", 1))
    with pytest.raises(SpecShareError, match="joint profiles"):
        SharingGame({"gains": np.ones((9, 9))})
    with pytest.raises(SpecShareError, match="TurnsEasy"):
        jax_deviator("SpecShare/TurnEasy-v0")


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setattr("specshare_baselines._jax.find_spec", lambda name: None)
    with pytest.raises(SpecShareError, match="pip install gymnax"):
        gymnax_env("default")
    with pytest.raises(SpecShareError, match="pip install jaxmarl"):
        sharing_v0.jaxmarl_env("default")


def test_nothing_else_imports_jax():
    program = "import sys, specshare_training._cli; sys.exit('jax' in sys.modules)"
    assert not subprocess.run([sys.executable, "-c", program]).returncode
