"""On the ladder, `evaluate` gives the score and says where the agent loses."""

import gymnasium
import numpy as np
import pytest

from specshare_env import SpecShareError
from specshare_training import evaluate, plot_regret


def after_distress(bits):
    return 4 * (bits[:, 0] > 0)


@pytest.mark.parametrize("name", ["TurnsEasy-v1", "ForgiveEasy-v1", "SilenceMedium-v1"])
def test_the_parts_add_up_to_the_regret_that_the_environment_reports(name):
    found = evaluate(after_distress, name, episodes=1000)
    parts = [part.regret for part in found.regret_parts]
    assert sum(parts) == pytest.approx(found.regret)
    assert parts == sorted(parts, reverse=True)
    assert {part.level for part in found.regret_parts} <= {0, 4}
    assert found.regret == pytest.approx(found.certified_gain.middle - found.gain, abs=0.004)

    envs = gymnasium.make_vec(f"SpecShare/{name}", 1000)
    bits, infos = envs.reset(seed=0)
    while "score" not in infos:
        bits, *_, infos = envs.step(after_distress(bits))
    assert found.score == pytest.approx(
        infos["score"].mean(), abs=5 * infos["score"].std() / 1000**0.5
    )
    assert sum(bar.get_width() for bar in plot_regret(found).axes[0].patches) == pytest.approx(
        found.regret
    )


def test_silence_loses_in_its_own_turn():
    found = evaluate(lambda bits: np.zeros(len(bits), int), "TurnsEasy-v1", episodes=64)
    ((state, situation, level, best_level, *_),) = found.regret_parts
    assert (state, level, best_level) == (1, 0, 4)
    assert situation.startswith("user 1 sends")


def test_off_the_ladder_there_is_no_score():
    found = evaluate(after_distress, "impatient", 1, episodes=16)
    assert (found.score, found.regret_parts) == (None, ())
    with pytest.raises(SpecShareError, match="only for the single-agent tasks"):
        plot_regret(found)
