"""The control variate's weight: it adds neither bias nor noise."""

from itertools import product

import numpy as np
import pytest

from specshare_baselines._bounds.episodes import cross_fitted
from specshare_env import load_scenario
from specshare_training import evaluate

FAR_OUTSIDE = load_scenario({"gains": [[1.7, 0.05], [0.1, 4.0]], "server_gains": [1.4, 1.0]})


def constant(level, scenario):
    def actor(bits):
        return np.full(len(bits), level)

    return evaluate(actor, scenario, 1, observation="signal", episodes=1000)


@pytest.mark.parametrize("is_fitted", [True, False])
def test_the_mean_over_every_possible_sample_is_the_true_mean(is_fitted, monkeypatch):
    """Three outcomes of equal chance, whose corrections sum to 0. Five are too few for a fit."""
    if is_fitted:
        monkeypatch.setattr("specshare_baselines._bounds.episodes._LEAST_TELLING_EPISODES", 0)
    plain = np.array([0.0, 1.0, 5.0])
    controlled = plain + np.array([4.0, -1.0, -3.0])
    samples = map(list, product(range(3), repeat=5))
    means = [cross_fitted(controlled[drawn], plain[drawn], 0.5).mean() for drawn in samples]
    assert np.mean(means) == pytest.approx(2, abs=1e-12)
    assert np.isclose(np.var(means), plain.var() / 5) != is_fitted


def test_the_weight_is_the_one_that_removes_the_noise():
    noise = np.random.default_rng(0).normal(size=200)
    assert cross_fitted(2 - 3 * noise, 2 + noise, 0.5) == pytest.approx(2)


@pytest.mark.parametrize("events", [1, 2])
def test_rare_events_get_the_plain_average_unless_the_promise_is_exact(events):
    rare = np.isin(np.arange(64), [5, 40][:events])
    plain = 0.4 - 0.01 * rare
    assert cross_fitted(0.4 + rare, plain, 0.9) == pytest.approx(plain)
    assert cross_fitted(np.full(64, 0.399), plain, 0.399) == pytest.approx(0.399)


@pytest.mark.parametrize("level", [0, 2, 4])
def test_the_gain_is_no_noisier_than_the_plain_average(level):
    found = constant(level, FAR_OUTSIDE)
    assert found.gain_interval.width <= 1.01 * found.plain_gain_interval.width
    assert found.gain == pytest.approx(found.plain_gain, abs=found.plain_gain_interval.width)


def test_a_simulated_value_of_obeying_is_no_noisier_either(monkeypatch):
    """Silence earns exactly 0, so all the noise is that of obeying."""
    monkeypatch.setattr("specshare_training._evaluation.measuring.TIGHT", -1)
    fitted = constant(0, FAR_OUTSIDE)
    monkeypatch.setattr(
        "specshare_baselines._simulation.trial.cross_fitted", lambda _, plain, guess: plain
    )
    assert fitted.gain_interval.width <= 1.01 * constant(0, FAR_OUTSIDE).gain_interval.width
