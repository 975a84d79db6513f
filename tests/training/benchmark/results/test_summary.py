import numpy as np
import pytest
from scipy import stats

from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.results.summary import aggregate, summarise
from specshare_training._benchmark.results.tables import by_task


def test_the_centre_is_scipys_trimmed_mean():
    strata = list(np.random.default_rng(0).normal(size=(2, 10)))
    assert aggregate(strata)["iqm"] == pytest.approx(stats.trim_mean(np.concatenate(strata), 0.25))
    assert aggregate([[1.0]])["interval"] is None


@pytest.mark.parametrize("runs", [[1, 2], [0.1, 0.5, 0.6]])
def test_with_nothing_to_trim_the_interval_is_students(runs):
    assert aggregate([runs])["interval"] == pytest.approx(
        stats.ttest_1samp(runs, 0).confidence_interval()
    )


LAWS = {
    "normal": lambda rng, seeds: rng.normal(size=(1, seeds)),
    "heavy tails": lambda rng, seeds: rng.standard_t(3, size=(1, seeds)),
    "tasks alike": lambda rng, seeds: rng.normal(size=(8, seeds)),
    "tasks that share their seeds": lambda rng, seeds: (
        rng.normal(size=seeds) + 0.3 * rng.normal(size=(8, seeds))
    ),
    "noise in the middle": lambda rng, seeds: (
        np.c_[[-9, -9, 0, 0, 0, 0, 9, 9]]
        + np.c_[[0, 0, 1, 1, 1, 1, 0, 0]] * rng.normal(size=(8, seeds))
    ),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("seeds", [2, 3, 4, 5, 10])
def test_the_interval_holds_its_level(law, seeds):
    rng = np.random.default_rng(seeds)
    low, high = np.transpose(
        [aggregate(list(LAWS[law](rng, seeds)))["interval"] for _ in range(600)]
    )
    assert np.mean((low <= 0) & (high >= 0)) >= 0.93


@pytest.mark.parametrize(
    ("draw", "truth", "least", "most"),
    [
        (lambda rng: rng.normal(size=5), 0, 0.93, 0.97),
        (lambda rng: rng.exponential(size=5), 1, 0.86, 0.91),
        (lambda rng: rng.random(5) < 0.8, 0.8, 0.64, 0.70),
    ],
)
def test_the_level_on_skewed_scores_is_as_the_manual_says(draw, truth, least, most):
    rng = np.random.default_rng(0)
    low, high = np.transpose([aggregate([draw(rng)])["mean_interval"] for _ in range(1500)])
    assert least <= np.mean((low <= truth) & (high >= truth)) <= most


def test_the_interval_of_drawn_tasks_covers_their_draw():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(400, 12, 1)) + 0.01 * rng.normal(size=(400, 12, 5))
    low, high = np.transpose([aggregate(one, is_drawn=True)["mean_interval"] for one in scores])
    assert np.mean((low <= 0) & (high >= 0)) >= 0.93


def test_each_task_weighs_the_same_and_one_seed_gives_no_interval():
    assert aggregate([[1] * 5, [0]])["mean"] == 0.5
    assert aggregate([[1, 0]], seeds=[[3, 3]])["mean_interval"] is None


def test_one_failed_seed_shows_in_the_interval():
    assert aggregate([[1, 1, 1, 1, 0]])["interval"][0] < 0.5


def test_a_scenario_called_all_keeps_its_column():
    def record(name, value):
        metrics = ("efficiency", "worst_share", "nash_conv", "limit_violation_rate")
        result = dict.fromkeys(metrics, value) | {"nash_conv_kind": "exact"}
        return Record(track="self-play", entry="x", scenario=name, result=result)

    records = [record("all", 0.2), record("other", 0.6)]
    assert by_task(records, summarise(records))[0].rows == [
        ["entry", "all (scenario)", "other", "all", "given"],
        ["x", "0.200", "0.600", "0.400", "samples"],
    ]
