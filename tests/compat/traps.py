"""The traps of docs/integrations.md are real. `make compat` runs this beside each set of libraries.

Those of Gymnasium's own wrappers are in tests/env/environments/test_libraries.py.
"""

import subprocess
import sys
from pathlib import Path

import gymnasium
import pytest

from specshare_baselines import gymnax_env
from specshare_env import load_scenario, sharing_v0
from specshare_training import Task, benchmark

ID = "specshare_env:SpecShare/Deviator-v0"
UNEVEN = load_scenario("default").replace(power_levels=[[4, 9], [2, 4, 6, 9]])


def failure_of(example, tmp_path, old, new):
    """The last words of an example in which one remedy is undone."""
    text = (Path(__file__).parents[2] / "examples" / f"{example}.py").read_text()
    assert old in text
    (tmp_path / "undone.py").write_text(text.replace(old, new))
    done = subprocess.run(
        [sys.executable, "undone.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode
    return done.stderr[-3000:]


def test_tianshou():
    wrap = pytest.importorskip("tianshou.env").PettingZooEnv
    env = wrap(sharing_v0.env(UNEVEN, equal_spaces=True))
    assert [env.step(level)[1][0] > 0 for level in (4, 0, 4, 0)] == [False, True] * 2
    with pytest.raises(AssertionError, match="identical"):
        wrap(sharing_v0.env(UNEVEN))


def test_torchrl():
    envs = pytest.importorskip("torchrl.envs")
    env = envs.PettingZooWrapper(sharing_v0.parallel_env("three-users"))
    envs.check_env_specs(env)
    assert list(env.group_map) == ["su"]


def test_torchrl_needs_same_step_resets():
    wrap = pytest.importorskip("torchrl.envs").GymWrapper
    pytest.importorskip("tianshou")  # The other set has an older TorchRL.
    batch = gymnasium.make_vec(ID, 3, max_cycles=5, autoreset_mode="same-step")
    steps = wrap(batch, categorical_action_encoding=True).rollout(12, break_when_any_done=False)
    assert steps["next", "truncated"][0].ravel().nonzero().ravel().tolist() == [4, 9]
    with pytest.raises(RuntimeError, match="(?i)autoreset"):
        wrap(gymnasium.make_vec(ID, 3))


def test_skrl_does_not_bootstrap_unasked():
    assert not pytest.importorskip("skrl.agents.torch.ppo").PPO_CFG().time_limit_bootstrap


def test_supersuit():
    supersuit, sb3 = pytest.importorskip("supersuit"), pytest.importorskip("stable_baselines3")
    with pytest.raises(AssertionError, match="action space"):
        supersuit.pettingzoo_env_to_vec_env_v1(sharing_v0.parallel_env(UNEVEN))
    one = supersuit.pettingzoo_env_to_vec_env_v1(
        sharing_v0.parallel_env(UNEVEN, 1, equal_spaces=True)
    )
    envs = supersuit.concat_vec_envs_v1(one, 2, base_class="stable_baselines3")
    envs.reset()
    assert envs.step([4] * 4)[3][0]["TimeLimit.truncated"]
    with pytest.raises(AttributeError, match="seed"):
        sb3.PPO("MlpPolicy", envs, seed=0)


def test_rl_zoo_refuses_the_prefixed_id(tmp_path):
    pytest.importorskip("rl_zoo3")
    assert "not found in gym registry" in failure_of(
        "rl_zoo_ppo", tmp_path, '"SpecShare/', f'"{ID[:24]}'
    )


def test_benchmarl_needs_equal_spaces(tmp_path):
    pytest.importorskip("benchmarl")
    words = failure_of("benchmarl_ippo", tmp_path, '"equal_spaces": True', '"equal_spaces": False')
    assert "AssertionError" not in words.splitlines()[-1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window=2", "window=1", "RuntimeError"),
        ("= Separate(", "= IPPO(", "result.nash_conv < 0.05"),
    ],
)
def test_agilerl(tmp_path, old, new, words):
    pytest.importorskip("agilerl")
    assert words in failure_of("agilerl_ippo", tmp_path, old, new)


def test_agilerl_needs_equal_spaces_for_a_shared_network():
    learner, env = pytest.importorskip("agilerl.algorithms").IPPO, sharing_v0.parallel_env(UNEVEN)
    with pytest.raises(AssertionError, match="(?i)space"):
        learner(
            [*env.observation_spaces.values()], [*env.action_spaces.values()], env.possible_agents
        )


@pytest.mark.parametrize("library", ["gymnax", "jaxmarl"])
def test_a_tasks_jax_form_leaves_its_count_unknown(library):
    pytest.importorskip(library)

    def entry(task):
        envs = task.make_env(1)
        envs.reset()
        envs.step([0])
        {"gymnax": gymnax_env, "jaxmarl": sharing_v0.jaxmarl_env}[library](task)
        return lambda bits: [0] * len(bits)

    results = benchmark(entry, tasks=["SpecShare/SilenceEasy-v1"], seeds=1)
    assert results.records[0]["slot_count"] == "unknown"


def test_a_task_in_gymnax_has_its_own_opponents():
    pytest.importorskip("gymnax")
    import jax

    task = Task(load_scenario("default"), 1, 0, "top-power", "history", 3, "v3")
    env, params = task.make_gymnax(max_cycles=7)
    key = jax.random.key(0)
    seen, _, reward, *_ = env.step(key, env.reset(key, params)[1], 4, params)
    twin = task.make_env(1)
    twin.reset(seed=0)
    assert float(reward) == pytest.approx(twin.step([4])[1][0], rel=1e-5)
    assert (seen.shape, params.max_steps_in_episode) == ((3,), 7)
