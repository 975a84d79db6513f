"""The HTML report: one file, with its pictures inside and no script."""

import base64
from importlib import resources
from typing import Any

import jinja2

from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.jobs.runner import reuse_in_words, warnings_of
from specshare_training._benchmark.results.results import (
    Results,
    by_task,
    cell_note,
    rankings,
    runs_of,
)
from specshare_training._benchmark.results.summary import METRICS
from specshare_training._plots.axes import image_bytes
from specshare_training._plots.benchmark import learning_curves, score_against_slots, tradeoff

_FINAL = (
    "A marker is the final score on fresh episodes, with its 95% interval. A line is the score of "
    "the episodes along the way, which for most learners include their exploration."
)
_PATHS = (
    "A marker is one run's final policy, and a line the path through training of the entry's run "
    "with the median efficiency. The shaded strip is a NashConv of at most 0.01."
)
_CURVES = "Discounted shares during training: the interquartile mean and the range over seeds."


def _encoded(pictures: list[tuple[str, str, Any]]) -> list[tuple[str, str, str]]:
    return [
        (title, caption, base64.b64encode(image_bytes(figure)).decode())
        for title, caption, figure in pictures
        if figure is not None
    ]


def report_html(results: Results) -> str:
    runs = runs_of(results)
    leading = [
        ("Score against slots used", _FINAL, score_against_slots(runs, results.summary)),
        ("Efficiency against NashConv", _PATHS, tradeoff(runs, "sharing")),
    ]
    self_play = tradeoff(runs, "self-play")
    further = [("Efficiency against exploitability", _PATHS, self_play)]
    for track in METRICS:
        curves = learning_curves(runs, track)
        further.append((f"Learning curves: {track}", _CURVES, curves))

    page = resources.files("specshare_training._benchmark.results").joinpath("report.html")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    template = environment.from_string(page.read_text("utf-8"))
    return template.render(
        results=results,
        parts=[
            (rankings(results), _encoded(leading)),
            (by_task(results), _encoded(further)),
        ],
        references={run.entry for run in runs if run.reference},
        warnings=warnings_of(runs),
        reuse=reuse_in_words([Record.from_json(job) for job in results.reused_jobs]),
        note=cell_note(results),
        versions=runs[0].versions if runs else {},
    )
