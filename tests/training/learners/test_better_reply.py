import numpy as np
import pytest

from doors import make_settings
from specshare_env import Scenario, SpecShareError, SpecShareWarning, load_scenario, sharing_v0
from specshare_env._tasks.specs import GameSpec
from specshare_training import train
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.replies.learner import BetterReply, make_users
from specshare_training._learners.replies.states import cycles
from specshare_training._learners.replies.survey import TURN_STEPS, Survey
from specshare_training._learners.replies.user import epoch_steps
from specshare_training._learners.situations import Slots

UNEVEN = load_scenario("default").replace(power_levels=[[9], [3, 6, 9]], discount=0.85)


@pytest.mark.parametrize("scenario", ["impatient", "three-users", "cellular", UNEVEN])
def test_users_learn_an_efficient_and_fair_equilibrium(scenario):
    run = train(scenario, algo="better-reply", steps=400_000)
    assert run.result["certified_nash_conv"][1] <= 0.01
    assert run.result["efficiency"] >= 0.9
    assert run.result["worst_share"] >= 0.5 / run.scenario.num_users
    assert run.slots <= 400_000
    assert run.path[-1][1] == pytest.approx(run.result["efficiency"])


def test_they_do_so_under_fading():
    faded = Scenario(gains=[[1, 4], [4, 1]], fading="rayleigh", margin=0.5)
    result = train(faded, algo="better-reply", steps=400_000).result
    assert result["certified_nash_conv"][1] <= 0.01
    assert result["efficiency"] >= 0.9


def test_a_strong_user_gets_more_turns():
    """When all jam, user 1 still has a share of 0.42, so equal turns cannot hold."""
    gains = [[2.3, 0.21, 1.61], [9.28, 1.95, 4.39], [2.2, 0.59, 0.76]]
    lopsided = Scenario(gains=gains, server_gains=[1.32, 1.01, 1.15], discount=0.95)
    result = train(lopsided, algo="better-reply").result
    assert result["certified_nash_conv"][1] <= 0.01
    assert result["efficiency"] >= 0.9
    assert result["shares"][1] > 0.5
    assert result["worst_share"] >= 0.1


def test_a_short_clock_leaves_the_first_user_no_phase_that_another_needs():
    settings = make_settings(UNEVEN, "better-reply", num_envs=10)
    first = make_users(TrainingConfig(GameSpec(scenario=UNEVEN), settings, 0))[0]
    cycle = cycles(least_phases=1, copies=10)[5]
    assert list(cycle.phases) == [0, 1]

    play = first.play(least_phases=1, epochs=6)
    levels = next(play)
    for _ in range(5 * epoch_steps(2) + TURN_STEPS):
        levels = play.send((np.zeros(10), levels * 1.0))
    assert sorted(levels[:2]) == [0, 1]


def test_a_survey_tells_apart_states_that_differ_in_one_level_s_distress_alone():
    """The rewards are alike and noisy. Level 1 goes unnoticed in state 0, and not in state 1."""
    distress = np.array([[0, 0.1, 1, 1, 1], [0.1, 1, 1, 1, 1]])
    rng = np.random.default_rng(0)
    states = np.arange(16) % 2
    survey = Survey(num_levels=5, rng=rng)
    survey.start_cycle(num_states=2)

    estimates = []
    for _ in range(200):
        tried = [
            Slots(
                levels, levels * rng.exponential(size=16), rng.random(16) < distress[states, levels]
            )
            for levels in survey.experiments(copies=16)
        ]
        estimates.append(survey.learn(states, *tried).distress[:, 1])
    assert np.median(estimates[100:], axis=0) == pytest.approx([0.1, 1], abs=0.06)


def test_they_keep_an_unequal_min_share():
    """Without it they end at 0.5 each."""
    asked = load_scenario("default").replace(min_share=[0.1, 0.6])
    result = train(asked, algo="better-reply", steps=600_000).result
    assert result["shares"][1] >= 0.6
    assert result["certified_nash_conv"][1] <= 0.01


def test_each_user_gets_the_same_table_from_its_own_stream_alone(monkeypatch):
    steps, real = [], sharing_v0.vector_env.step

    def recorded(games, levels):
        steps.append((levels, *(result := real(games, levels))[:2]))
        return result

    monkeypatch.setattr(sharing_v0.vector_env, "step", recorded)
    config = TrainingConfig(
        GameSpec(scenario=UNEVEN), make_settings(UNEVEN, "better-reply", steps=150_000), 3
    )
    (policy,) = BetterReply().learn(config).models
    for number in range(2):
        alone = make_users(config)[number]
        play = alone.play(2, len(steps) // epoch_steps(2))
        chosen = next(play)
        for levels, seen, rewards in steps:
            assert np.array_equal(chosen, levels[:, number])
            chosen = play.send((seen[:, number, 0], rewards[:, number]))
        table = alone.best[1]
        assert np.array_equal(table, policy.play(np.arange(len(table))[None])[number])


def test_train_shows_the_states_and_says_what_does_better_than_jamming(cli):
    shown = cli("train", "default", "--algo", "better-reply", "--steps", 100_000)
    assert "After distress" in shown
    assert "jamming" not in shown
    assert "--algo better-reply" in cli("train", "impatient", "--algo", "lola", "--steps", 100)


@pytest.mark.parametrize("settings", [{"steps": 1000}, {"num_envs": 4}])
def test_too_little_to_learn_from(settings):
    with pytest.raises(SpecShareError, match="Raise"):
        train("default", algo="better-reply", **settings)


def test_it_warns_of_a_target_and_of_a_missed_min_share():
    asked = load_scenario("default").replace(discount=0.7, target=[0.95, 0.05], min_share=[0.95, 0])
    with pytest.warns(SpecShareWarning) as heard:
        run = train(asked, algo="better-reply", steps=100_000)
    said = " ".join(str(one.message) for one in heard)
    assert "ignores the target" in said
    assert f"user 0 gets {run.result['shares'][0]:.3f} instead of 0.95" in said
    assert "user 1" not in said
