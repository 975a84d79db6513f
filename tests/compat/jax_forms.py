"""The two JAX classes against the real libraries. `make compat` runs this, since gymnax holds
Gymnasium under the version that CI tests."""

import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from specshare_baselines import gymnax_env
from specshare_env import sharing_v0

jax = pytest.importorskip("jax")
environment = pytest.importorskip("gymnax.environments.environment")
purerl = pytest.importorskip("gymnax.wrappers.purerl")

CURRENT = [name for name in gymnasium.registry if re.fullmatch("SpecShare/.*-v1", name)]


def rollout(env, params, slots):
    """Constant top power. Returns the last state and each slot's info."""

    def slot(state, key):
        _, state, *_, info = env.step(key, state, np.int8(4), params)
        return state, info

    _, state = env.reset(jax.random.key(0), params)
    return jax.lax.scan(slot, state, jax.random.split(jax.random.key(1), slots))


@pytest.mark.parametrize("name", ["TurnsEasy-v0", "TurnsEasy-v1", "ForgiveEasy-v1"])
@pytest.mark.parametrize("in_64_bits", [False, True])
def test_the_gymnax_form_is_whole(name, in_64_bits):
    with jax.enable_x64(in_64_bits):
        env, params = gymnax_env(f"SpecShare/{name}", last_action=True)
        logged, infos = rollout(purerl.LogWrapper(env), params, 230)
        assert infos["returned_episode_lengths"][-1] == 100
        assert np.flatnonzero(infos["regret"]).tolist() == [99, 199]

        state = logged.env_state
        assert isinstance(state, environment.EnvState)
        assert env.state_space(params).contains(state)
        assert not env.state_space(params).contains(state.replace(turn=state.turn + 99))
        assert env.step(jax.random.key(2), state.replace(time=98), 0, params)[1].time == 99


@pytest.mark.parametrize("name", CURRENT)
def test_every_current_id_ends_with_a_score(name):
    env, params = gymnax_env(name)
    _, infos = rollout(env, params, params.max_steps_in_episode)
    assert not infos["score"][:-1].any()
    assert -3 < infos["score"][-1] < 1
    assert infos["regret"][-1] > 0


def test_a_time_limit_in_the_params_leaves_no_score():
    env, params = gymnax_env("SpecShare/SilenceEasy-v0")
    _, infos = rollout(env, params.replace(max_steps_in_episode=10), 10)
    assert np.isnan(infos["score"]).tolist() == [False] * 9 + [True]


def test_the_jaxmarl_form_is_whole():
    base = pytest.importorskip("jaxmarl.environments.multi_agent_env")
    game, key = sharing_v0.jaxmarl_env("five-users", max_cycles=2), jax.random.key(0)
    assert game.agent_classes == {"su": game.agents}
    _, state = game.reset(key)
    assert isinstance(state, base.State)
    actions = {agent: np.uint8(4 * (agent == "su_0")) for agent in game.agents}
    _, state, rewards, *_ = game.step(key, state, actions)
    assert rewards["su_0"] == pytest.approx(game.scenario.game.max_payoffs[0])
    assert (state.step, state.done) == (1, False)
    assert game.step_env(key, state, actions)[1].done


def test_the_manuals_block_runs():
    pytest.importorskip("jaxmarl")
    page = (Path(__file__).parents[2] / "docs" / "environments" / "jax.md").read_text("utf-8")
    (block,) = re.findall(r"^```py\n(.*?)^```", page, re.S | re.M)
    names = {}
    exec(block, names)
    assert len(names["game"].agents) == 3


def test_the_rollout_manager_ignores_the_world_state_until_it_is_told():
    wrappers = pytest.importorskip("jaxmarl.wrappers.baselines")
    game, key = sharing_v0.jaxmarl_env("three-users"), jax.random.key(0)
    plain, told = (wrappers.CTRolloutManager(game, batch_size=2) for _ in range(2))
    told.global_state = lambda obs, state: obs["world_state"][0]
    assert plain.batch_reset(key)[0]["__all__"].shape == (2, 3)
    assert told.batch_reset(key)[0]["__all__"].shape == (2, game.world_state_size())


def test_the_mappo_script_finds_the_world_state_without_its_own_wrapper():
    wrappers = pytest.importorskip("jaxmarl.wrappers.baselines")
    env = wrappers.MPELogWrapper(sharing_v0.jaxmarl_env("default", max_cycles=2))
    key, actions = jax.random.key(0), {"su_0": 2, "su_1": 0}
    _, state = env.reset(key)
    seen, state, *_ = env.step(key, state, actions)
    assert seen["world_state"].shape == (2, env.world_state_size())
    assert seen["world_state"][0, 2:4].tolist() == [0.5, 0]  # The actions, which no actor sees.

    seen, _, _, done, _ = env.step(key, state, actions)
    assert done["__all__"]
    assert seen["world_state"][0, 2:4].tolist() == [0, 0]  # The final observation is lost.
