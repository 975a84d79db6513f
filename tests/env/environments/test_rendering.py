import pickle
import warnings

import gymnasium
import numpy as np
import pytest

from oracles import symmetric
from specshare_env import SpecShareError, load_scenario, sharing_v0
from specshare_training import plot_episode

ID = "SpecShare/Deviator-v0"


def test_pettingzoos_render_test():
    with warnings.catch_warnings(action="ignore"):
        from pettingzoo.test import render_test
    render_test(sharing_v0.env)


def test_text_shows_powers_load_and_bits():
    scenario = symmetric(2, 2, power_levels=[0, 1.8, 8], max_false_alarm=1e-4, error_variance=0.004)
    env = sharing_v0.parallel_env(scenario, render_mode="ansi")
    env.reset(seed=0)
    for first, second in ((2, 0), (2, 1), (2, 2)):
        env.step({"su_0": first, "su_1": second})
    rows = [line.split() for line in env.render("ansi").splitlines()[1:5]]
    assert dict(rows) == {"su_0": "███", "su_1": "·▂█", "interference": "-+#", "distress": "··!"}


def test_human_falls_back_on_text_without_a_screen(capsys):
    env = gymnasium.make(ID, render_mode="human")
    env.reset(seed=0)
    env.step(4)
    env.close()
    assert "slots played: 1" in capsys.readouterr().out


def test_pixels_follow_the_play_and_survive_a_pickle():
    env = gymnasium.make(ID, scenario=symmetric(2, 2, name="$x^$"), render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(4)
    after = env.render()
    assert (after.shape, after.dtype) == ((480, 800, 3), np.uint8)
    assert (before != after).any()
    assert np.array_equal(pickle.loads(pickle.dumps(env.unwrapped)).render(), after)


def test_a_batch_renders_its_first_copy():
    envs = gymnasium.make_vec(ID, 3, user=1, render_mode="ansi")
    envs.reset(seed=0)
    envs.step([4, 0, 0])
    assert "su_1 █" in envs.render()[0]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_record_video(tmp_path):
    env = gymnasium.make(ID, render_mode="rgb_array", max_cycles=4)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "video"))
    env.reset(seed=0)
    for _ in range(4):
        env.step(4)
    env.close()
    (video,) = (tmp_path / "video").glob("*.mp4")
    assert video.stat().st_size > 2000


def test_an_episode_plot_marks_a_real_deviation():
    figure = plot_episode("default", deviation=(0, 0, 4))
    assert "slot 1" in figure.axes[0].get_title()  # Slot 0 is user 0's own.
    assert figure.axes[1].lines[0].get_ydata()[1] == pytest.approx(2 * 9.594738)
    with pytest.raises(SpecShareError, match="anyway"):
        plot_episode("default", "top-power", deviation=(0, 0, 4))


# On `default`, an intrusion earns this share in its slot, and makes distress certain.
INTRUSION = np.log2(1 + 9.594738 / (1 + 2 * 9.594738)) / np.log2(1 + 9.594738)


def net_gain(figure):
    return figure.axes[-1].lines[0].get_ydata()


@pytest.mark.parametrize("seed", [0, np.random.default_rng(0)], ids=["number", "generator"])
def test_a_deviation_is_compared_with_the_same_episode_without_it(seed):
    """Seed 0 has false alarms in slots 2 and 3, so user 0 has the turn in slots 0, 2, 3 and 4."""
    figure = plot_episode("default", "quiet-turns:1", slots=7, deviation=(1, 4, 4), seed=seed)
    # User 1 intrudes in slot 4, and so its turn moves from slot 5 to slot 6.
    changes = np.array([0, 0, 0, 0, INTRUSION, -1, 1])
    expected = np.cumsum(0.1 * 0.9 ** np.arange(7) * changes)
    assert net_gain(figure) == pytest.approx(expected, abs=1e-7)
    assert not figure.axes[-1].texts


def test_the_index_policys_penalty_is_drawn():
    figure = plot_episode(load_scenario("default").replace(margin=1.5), deviation=(1, 4, 4))
    deviating, following = (line.get_ydata() for line in figure.axes[-2].lines)
    penalty = (1 / 0.9 - 1) * 2.5 * INTRUSION / (1 - 0.1)
    assert following[:7] - deviating[:7] == pytest.approx([0] * 6 + [penalty], abs=1e-6)
    assert f"penalty: {penalty:.3f}" in figure.axes[-2].get_legend_handles_labels()[1]
    assert net_gain(figure)[-1] < 0


def test_a_deviation_that_hides_behind_a_false_alarm_is_explained():
    figure = plot_episode("default", deviation=(1, 13, 4))
    assert net_gain(figure)[-1] == pytest.approx(0.1 * 0.9**13 * INTRUSION)
    assert "slot 13 has the same signal" in figure.axes[-1].texts[0].get_text()
    assert "penalty" not in str(figure.axes[-2].get_legend_handles_labels()[1])


def test_a_deviation_in_the_last_slot_is_drawn():
    assert net_gain(plot_episode("default", slots=1, deviation=(1, 0, 4))) == pytest.approx(
        [0.1 * INTRUSION]
    )


def test_a_deviating_agent_starts_afresh_in_the_episode_that_is_compared():
    class LoudOnce:
        def reset(self):
            self.slot = -1

        def __call__(self, observations):
            self.slot += 1
            return np.full(len(observations), 4 * (self.slot == 0))

    env = gymnasium.make(ID, user=1, opponents="round-robin")
    figure = plot_episode(env, slots=3, deviator=LoudOnce(), deviation=(1, 1, 4))
    assert net_gain(figure) == pytest.approx([0, 0.09, 0.09])
