import pytest

from specshare_training._benchmark.jobs.record import Record
from specshare_training._plots import benchmark as pictures


@pytest.mark.parametrize(
    ("kinds", "label"),
    [
        (["exact", "exact"], "mine"),
        (["exact", "lower bound"], "mine (NashConv is a lower bound in some runs)"),
        (["lower bound", "lower bound"], "mine (NashConv is a lower bound)"),
    ],
)
def test_the_legend_lists_an_entry_once(kinds, label):
    result = {"efficiency": 0.9, "nash_conv": 0.1}
    runs = [
        Record(
            entry="mine", track="sharing", scenario=name, result=result | {"nash_conv_kind": kind}
        )
        for name, kind in zip("ab", kinds, strict=True)
    ]
    (legend,) = pictures.tradeoff(runs, "sharing").legends
    assert [text.get_text() for text in legend.get_texts()] == [label]
