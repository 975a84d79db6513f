import subprocess
import sys

import pytest

from doors import score_scale
from specshare_env import SpecShareError
from specshare_training import load_run, probe


def score_of(name, algo, **options):
    task = f"SpecShare/{name}-v0"
    result = probe(task, algo=algo, episodes=256, **options)
    return score_scale(task, "v3").score(result.obey + result.gain)


@pytest.mark.parametrize("algo", ["recurrent-q", "recurrent-model"])
def test_it_learns_to_count_and_plays_without_jax(algo, tmp_path):
    assert score_of("ForgiveEasy", algo, steps=200_000, out=tmp_path) > 0.8
    run = load_run(tmp_path)
    assert 195_000 < run.slots <= 200_000
    program = (
        "import sys; sys.modules['jax'] = None; from specshare_training import load_run; "
        "print(load_run(sys.argv[1]).evaluate(episodes=256).gain)"
    )
    assert (
        float(subprocess.check_output([sys.executable, "-c", program, tmp_path]))
        == run.result["gain"]
    )


@pytest.mark.long
def test_the_model_does_not_stall_against_many_patient_users():
    assert score_of("TurnsHard", "recurrent-model") > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 100}, "no update"),
        ({"episode_slots": 50}, "multiple"),
        ({"clock": 2}, "Drop the clock"),
        ({"hyperparameters": {"unit": 8}}, "units"),
        ({"tensorboard": "logs"}, "TensorBoard"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(SpecShareError, match=message):
        probe("default", 1, algo="recurrent-model", **options)
