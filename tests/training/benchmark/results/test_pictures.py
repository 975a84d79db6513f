import pytest

from specshare_training._plots import benchmark as pictures


@pytest.mark.parametrize(
    ("kinds", "label"),
    [
        (["exact", "exact"], "mine"),
        (["exact", "lower bound"], "mine (NashConv is a lower bound in some runs)"),
        (["lower bound", "lower bound"], "mine (NashConv is a lower bound)"),
    ],
)
def test_the_legend_lists_an_entry_once(monkeypatch, kinds, label):
    result = {"efficiency": 0.9, "nash_conv": 0.1}
    runs = [
        {"scenario": name, "user": None, "opponents": None}
        | {"result": result | {"nash_conv_kind": kind}}
        for name, kind in zip("ab", kinds, strict=True)
    ]
    monkeypatch.setattr(pictures, "runs_by_entry", lambda results, track: {"mine": runs})
    (legend,) = pictures.tradeoff(None, "sharing").legends
    assert [text.get_text() for text in legend.get_texts()] == [label]
