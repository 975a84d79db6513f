from pathlib import Path

import pytest

from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_training import evaluate, load_run, probe


def test_it_recovers_the_gain_on_overshoot_from_the_bit_alone(cli, tmp_path):
    shown = cli("probe", "overshoot", "--user", 1, "--algo", "history-tree", "--out", "run")
    assert "the last distress signal" in shown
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


def test_it_learns_from_faded_rewards():
    """Obeying is best here, and the best constant is the score's 0."""
    faded = Scenario(gains=[[1, 4], [4, 1]], fading="rayleigh", margin=0.5)
    found = probe(faded, 1, algo="history-tree", steps=400_000, episodes=1000)
    assert 1 - found.gain / found.constant_gain >= 0.7


def test_it_finds_a_profit_where_every_constant_loses(cli):
    strict = ["overshoot", "--set", "margin=1", "--user", 1, "--algo", "history-tree"]
    shown = cli("probe", *strict, "--steps", 300_000, "--plot", "sends.png")
    assert "Every constant action loses" in shown
    assert Path("sends.png").stat().st_size > 10_000
    assert "exists" in cli("probe", *strict, "--plot", "sends.png", status=2)
    blunt = cli("probe", "hidden-user", "--user", 1, "--algo", "history-tree", "--steps", 110_000)
    assert "no more than a constant" in blunt


def test_beyond_its_tree_it_guesses_better_than_a_constant():
    """At this discount, most of the weight lies beyond the tree."""
    found = probe("SpecShare/TurnsHard-v0", algo="history-tree", episodes=200)
    assert 1 - found.gain / found.constant_gain >= 0.35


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
