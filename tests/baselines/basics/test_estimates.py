import numpy as np
import pytest
from scipy import stats

from specshare_baselines._basics.estimates import centred, margin_of_error
from specshare_training._evaluation.deviation import evaluation_generator


def test_the_margin_of_error_is_scipys():
    samples = np.array([0.1, 0.5, 0.6])
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    assert centred(samples.mean(), margin_of_error(samples)) == pytest.approx(expected)


def test_evaluation_never_draws_the_noise_of_a_training():
    trainings = {np.random.default_rng(seed).random() for seed in range(20)}
    assert not trainings & {evaluation_generator(seed).random() for seed in range(20)}
