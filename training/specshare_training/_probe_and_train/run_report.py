"""The reports of a trained run, and of its result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from specshare_baselines._basics.report import Report, Table, interval, number
from specshare_env._tasks.specs import plain_words
from specshare_training._basics.config import Settings
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.sharing import EXACT, Score
from specshare_training._learners.base import SAMPLES
from specshare_training._learners.registry import learner_named


def trained_report(result: Probe | Score, settings: Settings) -> Report:
    """A result's own report, with the learner that produced it."""
    report = result.__report__()
    figures, *others = report.parts
    assert isinstance(figures, Table)
    rows = [("Learner", f"{settings.learner}, seed {result.seed}")]
    if isinstance(result, Score):
        given = learner_named(settings.learner).given
        rows.append(("Learned from", f"{given} of play" if given == SAMPLES else given))
        rows.append(("Observation", plain_words(settings.in_words())))
    return replace(report, parts=[replace(figures, rows=[*rows, *figures.rows]), *others])


def stored_figures(result: Mapping[str, Any]) -> dict[str, str]:
    """The main figures of a result in its JSON form, from any release."""
    if "gain" in result:
        rows = {"Gain": f"{number(result['gain'])} ({result['verdict']})"}
        if result.get("certified_gain"):
            rows["Certified gain"] = interval(result["certified_gain"])
        if result.get("score") is not None:
            rows["Score"] = number(result["score"], 3)
        return rows
    if "efficiency" not in result:
        return {"Result": "not evaluated yet; call evaluate()"}

    kind = result["nash_conv_kind"]
    if kind.startswith(EXACT) and result.get("disagreement") is not None:
        kind = "of an inferred automaton; call evaluate() to measure the agents"
    rows = {
        "Efficiency": number(result["efficiency"]),
        "NashConv": f"{number(result['nash_conv'])} ({kind})",
    }
    if result.get("graded_score") is not None:
        rows["Graded score"] = number(result["graded_score"])
    return rows
