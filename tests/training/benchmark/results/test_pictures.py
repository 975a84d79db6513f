from pathlib import Path

import pytest

from specshare_training import load_results
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.results.results import compared
from specshare_training._plots import benchmark as pictures


@pytest.mark.parametrize(
    ("kinds", "label"),
    [
        (["exact", "exact"], "mine"),
        (["exact", "estimated from an automaton"], "mine, estimated"),
        (["estimated", "audit's lower bound"], "mine, lower bound"),
    ],
)
def test_the_legend_lists_an_entry_once_with_its_weakest_kind(kinds, label):
    result = {"efficiency": 0.9, "nash_conv": 0.1}
    runs = [
        Record(entry="mine", scenario=name, result=result | {"nash_conv_kind": kind})
        for name, kind in zip("ab", kinds, strict=True)
    ]
    (legend,) = pictures.tradeoff(runs, {"mine": {}}).legends
    assert [text.get_text() for text in legend.get_texts()] == [label, "NashConv at most 0.01"]


def test_published_learners_are_drawn_and_no_two_series_look_alike():
    stored = Path(__file__).parents[3] / "stored" / "results-5-team.json"
    runs, _, rows = compared(load_results(stored))
    figures = {picture.name: picture.figure for picture in pictures.figures(runs, rows)}
    lines, names = figures["sharing-tradeoff"].axes[0].get_legend_handles_labels()
    assert "better-reply (published)" in names
    looks = [(line.get_color(), line.get_marker()) for line in lines if hasattr(line, "get_marker")]
    assert len(set(looks)) == len(looks) > 5
