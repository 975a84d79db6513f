import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker
from stable_baselines3.common.monitor import Monitor

from doors import batch_player, broken_rule, ground_truth, score_scale
from public import CURRENT_LADDER, FIRST_LADDER, LADDER
from specshare_baselines import DeviatorVectorEnv, FinitePolicy, best_response, make_policy
from specshare_env import SpecShareError
from specshare_training import Task, evaluate

EASY = "SpecShare/TurnsEasy-v0"


def last_infos(envs, act, seed=0):
    seen, infos = envs.reset(seed=seed)
    truncated = [False]
    while not truncated[0]:
        assert not infos
        seen, _, _, truncated, infos = envs.step(act(seen))
    return infos


@pytest.mark.parametrize("name", LADDER)
def test_the_score_agrees_with_evaluate(name):
    """`evaluate` has another control variate, and the span here is simulated."""
    task = Task(name, 1, 0)
    scenario, user, opponents = task.scenario, task.user, task.opponents
    span, rng, truth = (
        score_scale(task, "v2"),
        np.random.default_rng(0),
        ground_truth(task.scenario.name),
    )
    assert (truth.constant, truth.best) == pytest.approx(
        (span.constant, span.best.middle), abs=5e-4
    )
    players = {
        "constant": lambda: lambda seen: np.full(len(seen), 3),
        "random": lambda: lambda seen: rng.integers(5, size=len(seen)),
        "best": lambda: batch_player(best_response(scenario, user, opponents), user),
    }
    for kind, player in players.items():
        infos = last_infos(gymnasium.make_vec(name, 200), player())
        found = evaluate(
            player(), scenario, user, opponents=opponents, observation="signal", episodes=200
        )
        error = 4 * infos["regret"].std() / 200**0.5 + found.gain_interval.width + 1e-4
        assert infos["regret"].mean() == pytest.approx(
            truth.best - found.obey - found.gain, abs=error
        )
        assert infos["score"] == pytest.approx(
            span.score(truth.best - infos["regret"]), rel=0.02, abs=0.02
        )
        assert infos["score"].std() < (1e-4 if kind == "best" else 1)


@pytest.mark.long
@pytest.mark.parametrize("task", FIRST_LADDER)
def test_every_first_task_meets_the_three_rules(task):
    assert broken_rule(task, "v2") is None


@pytest.mark.parametrize("task", CURRENT_LADDER)
def test_every_current_task_meets_the_four_rules(task):
    assert broken_rule(task, "v4") is None


def test_the_fourth_rule_can_fail():
    assert "ignores the bits scores 0.8" in broken_rule("SpecShare/ForgiveMedium-v0", "v4")


@pytest.mark.parametrize("name", LADDER)
def test_conformance_and_the_single_form(name):
    env = gymnasium.make(name)
    check_env(env.unwrapped, skip_render_check=True)
    env_checker.check_env(env)
    assert env.observation_space.shape == (1,)
    assert env.unwrapped.scenario.discount**env.spec.max_episode_steps < 5e-5
    logged, slots = Monitor(env, info_keywords=("score",)), env.spec.max_episode_steps
    levels = np.random.default_rng(0).integers(5, size=slots)
    logged.reset(seed=3)
    infos = [logged.step(level)[4] for level in levels]
    assert not any(infos[:-1])
    each = iter(levels)
    batched = last_infos(gymnasium.make_vec(name, 1), lambda seen: [next(each)], seed=3)
    assert infos[-1]["episode"]["score"] == pytest.approx(batched["score"][0])


@pytest.mark.parametrize("name", ["SpecShare/TurnsMedium-v1", "SpecShare/SilenceHard-v1"])
def test_under_fading_the_regret_is_that_of_the_realised_rewards(name):
    envs = gymnasium.make_vec(name, 1500)
    scenario, user = envs.scenario, envs.user
    seen, _ = envs.reset(seed=0)
    returns = np.zeros(1500)
    for slot in range(envs.max_cycles):
        seen, rewards, *_, infos = envs.step(np.where(seen[:, 0] > 0, 0, 4))
        returns += (1 - scenario.discount) * scenario.discount**slot * rewards
    gaps = ground_truth(scenario.name).best - returns / scenario.game.max_payoffs[user]
    gaps -= infos["regret"]
    error = 4 * gaps.std() / 1500**0.5
    assert abs(gaps.mean()) < error < 0.1 * infos["regret"].mean()


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_each_episode_of_a_batch_has_its_own_score(mode):
    """Silence scores -0.683 and top power 0, by the table of the best values and constants."""
    envs = gymnasium.make_vec("SpecShare/SilenceEasy-v0", 2000, autoreset_mode=mode)
    envs.reset(seed=0)
    infos = [envs.step(np.repeat([0, 4], 1000))[4] for _ in range(300)]
    scores = [one["score"].reshape(2, -1).mean(axis=1) for one in infos if one]
    assert len(scores) == (2 if mode == "next-step" else 3)
    for means in scores:
        assert means == pytest.approx([-0.683, 0], abs=0.04)
    assert mode == "next-step" or infos[99]["final_info"]["_score"].all()


def test_a_task_keeps_its_own_game_and_the_bare_deviator_has_no_score():
    with pytest.raises(SpecShareError, match="its own user"):
        gymnasium.make(EASY, user=0)
    assert not last_infos(gymnasium.make_vec("SpecShare/Deviator-v0"), lambda seen: [0])


def test_finite_opponents_play_by_table_as_they_do_by_their_methods():
    class Slow(FinitePolicy):
        pass

    fast = make_policy("punish-forgive:2", "three-users")
    slow = Slow.__new__(Slow)
    vars(slow).update(vars(fast))
    steps, levels = [], np.random.default_rng(0).integers(5, size=(60, 8))
    for policy in (fast, slow):
        envs = DeviatorVectorEnv("three-users", 1, policy, "schedule", num_envs=8)
        envs.reset(seed=0)
        steps.append([np.column_stack(envs.step(row)[:2]) for row in levels])
    assert np.array(steps[0]) == pytest.approx(np.array(steps[1]))
