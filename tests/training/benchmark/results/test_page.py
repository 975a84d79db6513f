import re
from pathlib import Path

from specshare_training import load_results
from specshare_training._benchmark.results.files import write_results
from specshare_training._benchmark.results.results import compared
from specshare_training._benchmark.results.tables import by_task

BITS = Path(__file__).parents[4] / "baselines" / "results" / "suite-v4"


def shown_tables(section):
    return [
        [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in re.findall("<tr.*", table)]
        for table in re.findall("<table>(.*?)</table>", section, re.S)
    ]


def test_a_table_too_wide_for_the_page_is_split_and_loses_no_cell(monkeypatch, tmp_path):
    monkeypatch.setattr("specshare_training._benchmark.results.files.figures", lambda *data: [])
    results = load_results(BITS)
    title, rows, _ = by_task(*compared(results)[:2])[0]
    write_results(results, tmp_path)
    left, right, *_ = shown_tables((tmp_path / "report.html").read_text().partition(title)[2])
    assert (len(left[0]), len(right[0])) == (8, 7)
    assert [one + other[1:] for one, other in zip(left, right, strict=True)] == rows
    assert [row[0] for row in right] == [row[0] for row in rows]
