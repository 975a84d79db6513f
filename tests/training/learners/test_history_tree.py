import pytest

from specshare_env import SpecShareError, load_scenario
from specshare_training import evaluate, load_run, probe


def test_it_recovers_the_gain_on_overshoot_from_the_bit_alone(cli, tmp_path):
    shown = cli("probe", "overshoot", "--user", 1, "--algo", "history-tree", "--out", "run")
    assert "one bit a slot alone" in shown
    run = load_run(tmp_path / "run")
    assert run.result["fraction_recovered"] >= 0.9
    assert run.slots <= 1_000_000
    assert run.evaluate().gain == run.result["gain"]
    with pytest.raises(SpecShareError, match="among 11 levels"):
        evaluate(run.models[0], "default", 1, observation="signal")
    (tmp_path / "run" / "model.npz").write_bytes(b"PK")
    with pytest.raises(SpecShareError, match="damaged"):
        load_run(tmp_path / "run")


def test_it_learns_to_obey_where_that_is_strictly_best():
    """The best constant level loses 0.055 here."""
    strict = load_scenario("default").replace(margin=0.5)
    assert probe(strict, 1, algo="history-tree", steps=300_000).gain > -0.015


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        ({"steps": 600}, "no update"),
        ({"hyperparameters": {"optimsm": 1}}, "optimism"),
        ({"hyperparameters": {"exploration": 2}}, "from 0 to 1"),
        ({"observation": "schedule"}, "signal"),
        ({"tensorboard": "logs"}, "TensorBoard"),
    ],
)
def test_bad_settings(kwargs, message):
    with pytest.raises(SpecShareError, match=message):
        probe("default", 1, algo="history-tree", **kwargs)
