import subprocess
import sys
from pathlib import Path

import gymnasium
import jax
import numpy as np
import pytest

from doors import batch_player, jax_deviator, jax_game
from public import LADDER
from specshare_baselines import DeviatorEnv, best_response, gymnax_env, window_policy
from specshare_env import SpecShareError, SpecShareWarning, load_scenario, sharing_v0

UNEVEN = load_scenario("default").replace(power_levels=[[9], [3, 6, 9]], payoff="energy-efficiency")
MIXED = window_policy(
    UNEVEN, 2, lambda user, seen: np.full((len(seen), 2 + 2 * user), 0.5 / (1 + user))
)


def episodes(env, levels, noise, *fades):
    """`levels` is (slots, episodes). Returns the last states, observations and rewards."""

    def slot(state, drawn):
        state, reward = env.step(state, *drawn)
        return state, (env.observe(state), reward)

    play = jax.vmap(lambda *drawn: jax.lax.scan(slot, env.reset(), drawn), in_axes=1)
    return jax.jit(play)(levels, noise, *fades)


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
    theirs, ours = (
        sharing_v0.vector_env(UNEVEN, **keywords),
        jax_game(UNEVEN, **keywords),
    )
    theirs.reset(seed=0)
    state, noise = ours.watcher.start(), np.random.default_rng(0)
    for levels in np.random.default_rng(1).integers([2, 4], size=(40, 2)):
        with jax.enable_x64():
            state, rewards = ours.step(state, levels, noise.random())
        seen, expected, *_ = theirs.step([levels])
        assert np.asarray(rewards) == pytest.approx(expected[0], rel=1e-12)
        assert np.asarray(ours.watcher.observe(state)).tolist() == seen[0, 1].tolist()


@pytest.mark.parametrize("name", LADDER)
def test_in_32_bits_a_policy_that_follows_the_bits_scores_as_in_numpy(name):
    """The levels follow NumPy's bits. JAX gets the same noise, and must give the same bits.

    Under fading the two draw in different orders. There JAX gets NumPy's bits, and its own fades.
    """
    ours, theirs = jax_deviator(name), gymnasium.make_vec(name, 40)
    seen, _ = theirs.reset(seed=1)
    player = batch_player(ours.opponents, ours.user)
    levels, steps = [], []
    for _ in range(ours.watcher.max_cycles):
        levels.append(player(seen))
        steps.append(theirs.step(levels[-1]))
        seen = steps[-1][0]
    noise = np.random.default_rng(1).random((len(levels), 40, 1))
    expected = np.array([step[1] for step in steps])
    _, fades = ours.draw_noise(np.random.default_rng(2), noise.shape[:2])
    if ours.scenario.fading:
        noise = np.where([step[0] for step in steps], -1.0, 2.0)
    states, (bits, rewards) = episodes(ours, np.array(levels), noise, fades)
    assert rewards.dtype == np.float32
    assert np.array_equal(bits.swapaxes(0, 1), [step[0] for step in steps])
    if ours.scenario.fading:
        assert rewards.mean() == pytest.approx(expected.mean(), rel=0.03)
    else:
        np.testing.assert_allclose(rewards.T, expected, rtol=1e-6)
    np.testing.assert_allclose(ours.info(states, True)["score"], steps[-1][4]["score"], atol=1e-4)
    assert not ours.info(states, False)["score"].any()


def test_in_32_bits_the_promises_are_numpys_to_the_last_bit():
    """Under each order of the transformations, and within a gradient."""
    ours = jax_deviator("five-users")
    bits = np.random.default_rng(0).random((300, 3)) < 0.3
    expected = np.repeat(ours.opponents.start()[:, None], 3, axis=1)
    for row in bits:
        expected = ours.opponents.advance(expected, row)

    def slot(state, distress):
        return ours.step(state, 0, jax.numpy.where(distress, -1.0, 2.0)[None])

    def scaled_return(scale, bits):
        state, rewards = jax.lax.scan(slot, ours.reset(), bits)
        return scale * rewards.sum(), state

    starts = jax.vmap(lambda _: ours.reset())(np.arange(3))
    for state in (
        jax.lax.scan(jax.vmap(jax.jit(slot)), starts, bits)[0],
        jax.jit(jax.vmap(jax.grad(scaled_return, has_aux=True), (None, 1)))(1.0, bits)[1],
    ):
        promises = np.asarray(state.opponents.promises).view(float)[..., 0]
        assert np.array_equal(promises.T, expected[:-1])


@pytest.mark.parametrize(
    ("name", "reached"), [("TurnsEasy", 1.0), ("TurnsMedium", 0.98), ("TurnsHard", 0.83)]
)
def test_what_a_tracker_in_32_bits_scores(name, reached):
    """The figures in docs/environments/jax.md."""
    envs = gymnasium.make_vec(f"SpecShare/{name}-v0", 2000)
    envs.reset(seed=0)
    policy = envs.opponents
    discount, drifts, room = (np.float32(part) for part in policy._constants)
    columns = policy.target, policy._base, policy.floors, policy._ceilings
    promises, base, floors, ceilings = np.float32(columns)[..., None]
    promises = promises.repeat(2000, axis=1)
    for _ in range(envs.max_cycles):
        active = ((promises - floors) / (ceilings - promises)).argmax(axis=0)
        seen, *_, info = envs.step(4 * (active == 1))
        excess = np.maximum(promises / discount + drifts[:, 2 * active + (seen[:, 0] > 0)], 0)
        promises = excess * (room / excess.sum(axis=0)) + base
    assert info["score"].mean() == pytest.approx(reached, abs=0.005)


def test_a_backend_without_64_bits_gets_a_warning(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with pytest.warns(SpecShareWarning, match="JAX_PLATFORMS=cpu"):
        jax_deviator("default")
    jax_deviator("default", opponents="round-robin")


def test_a_short_episode_has_no_score():
    with pytest.warns(SpecShareWarning, match="too short"):
        ours = jax_deviator("SpecShare/SilenceEasy-v0", max_cycles=10)
    states, _ = episodes(ours, np.zeros((10, 2), int), np.zeros((10, 2, 1)))
    assert np.isnan(ours.info(states, True)["score"]).all()


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "uint32"])
def test_actions_of_any_integer_type(dtype):
    game = jax_game("five-users")
    levels = [4, 0, 0, 1, 4]
    actions = np.array([np.iinfo(dtype).max, np.iinfo(dtype).min, 0, 1, 4], dtype)
    _, rewards = game.step(game.watcher.start(), actions, 0.5)
    assert np.asarray(rewards) == pytest.approx(game.scenario.game.outcome(levels).payoffs[:, 0])
    with pytest.raises(SpecShareError, match="whole number"):
        game.step(game.watcher.start(), np.ones(5), 0.5)


def test_what_does_not_fit_is_refused_by_name():
    with pytest.raises(SpecShareError, match="render_mode"):
        jax_deviator("default", render_mode="ansi")
    with pytest.raises(SpecShareError, match="_BestResponse has more"):
        jax_deviator("default", opponents=best_response("default", 1))
    with pytest.raises(SpecShareError, match="joint profiles"):
        jax_game({"gains": np.ones((9, 9))})
    with pytest.raises(SpecShareError, match="TurnsEasy"):
        jax_deviator("SpecShare/TurnEasy-v0")


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setattr("specshare_env._jax.find_spec", lambda name: None)
    with pytest.raises(SpecShareError, match="pip install gymnax"):
        gymnax_env("default")
    with pytest.raises(SpecShareError, match="pip install jaxmarl"):
        sharing_v0.jaxmarl_env("default")


def test_nothing_else_imports_jax():
    program = "import sys, specshare_training._cli; sys.exit('jax' in sys.modules)"
    assert not subprocess.run([sys.executable, "-c", program]).returncode


@pytest.mark.parametrize("changes", [{"fading": 1e40}, {"noise": 1e-40}])
def test_numbers_that_would_overflow_are_refused(changes):
    scenario = load_scenario("fading").replace(**changes)
    for opponents in ("top-power", "random"):
        with pytest.raises(SpecShareError, match="would overflow"):
            jax_deviator(scenario, opponents=opponents)


ON_A_MESH = """
import os
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=2"
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # Shardings are checked before those.
import jax, numpy as np
from doors import jax_deviator, jax_game

def deviator(env):
    def rewards(key):
        def slot(state, key):
            state, reward = env.step(state, jax.random.randint(key, (), 0, 5), *env.noise_from(key))
            return state, reward + env.observe(state).sum() + state.cost
        return jax.lax.scan(slot, env.reset(), jax.random.split(key, 5))[1]
    return rewards

def sharing(key, game=jax_game("fading", last_action=True)):
    levels = jax.random.randint(key, (2,), 0, 5)
    return game.step(game.watcher.start(), levels, *game.noise_from(key))[1]

forms = [sharing, deviator(jax_deviator("fading", opponents="random"))]
for task in ("TurnsMedium-v1", "ForgiveEasy-v1"):
    forms.append(deviator(jax_deviator(task, observation="schedule")))
keys = jax.random.split(jax.random.PRNGKey(0), 4)
mesh = jax.make_mesh((2,), ("batch",), axis_types=(jax.sharding.AxisType.Explicit,))
for form in forms:
    with jax.set_mesh(mesh):
        found = jax.jit(jax.vmap(form))(jax.device_put(keys, jax.P("batch")))
    np.testing.assert_allclose(found, jax.jit(jax.vmap(form))(keys), rtol=1e-5)
"""


@pytest.mark.xfail(
    jax.__version_info__ < (0, 10),
    reason="jax.random itself cannot draw under vmap on an explicit mesh.",
    strict=True,
)
def test_a_batch_on_an_explicit_mesh_plays_as_on_one_device():
    subprocess.run([sys.executable, "-c", ON_A_MESH], check=True, cwd=Path(__file__).parents[2])
