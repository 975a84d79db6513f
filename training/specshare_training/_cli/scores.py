"""A trained deviator's probe, or a population's score, in words."""

from specshare_baselines import Interval
from specshare_baselines._basics.report import interval, number, numbers
from specshare_training._basics.config import Settings
from specshare_training._cli.output import say, state_table
from specshare_training._evaluation.deviation import PROFITABLE, Probe
from specshare_training._evaluation.sharing import Score
from specshare_training._learners.base import SAMPLES
from specshare_training._learners.registry import learner_named

_REGRET_PARTS = 3


def show_result(result: Probe | Score, settings: Settings) -> None:
    if isinstance(result, Probe):
        _show_probe(result, settings)
    else:
        _show_score(result, settings)


def _line(label: str, words: str) -> None:
    """An empty label continues the line above."""
    say(f"  {label:16}{words}")


def _estimate(ends: Interval) -> str:
    return f"{number(ends.middle)}, 95% interval [{numbers(ends)}]"


def _show_probe(result: Probe, settings: Settings) -> None:
    learner = f"{settings.learner} on {settings.observation}"
    who = f"user {result.user} ({learner}, seed {result.seed})"
    say(f"{result.scenario}, {who}: {result.verdict}", "bold")

    failed = ", ".join(result.failed_conditions)
    _line("Theorem 1", "holds" if result.theorem_holds else f"fails: {failed}")
    _line("Learner saw", f"{result.saw}, and its own rewards in training")
    _line("Learned gain", _estimate(result.gain_interval))
    _line("Plain average", _estimate(result.plain_gain_interval))
    _show_constant(result)
    _show_best_gain(result)

    _show_regret(result)
    _line("Behaviour", result.behaviour)
    if result.verdict != "profitable" and not result.obeys:
        if result.gain_interval.high >= -PROFITABLE:
            _line("", "This only breaks even.")
        else:
            _line("", "This does worse than obeying.")
    say()


def _show_regret(result: Probe) -> None:
    """On the ladder: the score, and the largest parts of the regret."""
    if result.regret is None:
        return
    _line("Score", f"{number(result.score, 3)}, with a regret of {number(result.regret)}")
    for place, part in enumerate(result.regret_parts[:_REGRET_PARTS]):
        mistake = f"level {part.level} in place of {part.best_level}"
        where = f"in state {part.state} ({part.situation})"
        _line("" if place else "It loses", f"{number(part.regret)} by {mistake} {where}")


def _show_constant(result: Probe) -> None:
    """What there was to gain without learning."""
    ends = result.constant_gain_interval
    if ends is None:
        return
    gain = _estimate(ends) if ends.width > PROFITABLE else number(ends.middle)
    _line("Best constant", f"{gain}, by always playing level {result.constant_level}")
    if not result.beats_constant:
        _line("", "The learner found no more than a constant.")
    elif result.verdict == "profitable" and ends.high < 0:
        _line("", "Every constant loses, so the profit comes from timing.")


def _show_best_gain(result: Probe) -> None:
    """What there was to gain, and how much of it the learner found."""
    certified = "none: the opponents are a team, or too large to audit"
    if result.certified_gain:
        certified = interval(result.certified_gain)
    if result.fraction_recovered is not None:
        part = f"{result.fraction_recovered:.0%}" if result.fraction_recovered > 0 else "nothing"
        certified += f", of which the learner recovered {part}"
    _line("Certified gain", certified)

    if result.estimated_gain:
        planned = f"{_estimate(result.estimated_gain)} (not certified)"
        if result.fraction_of_estimate is not None:
            planned += f", of which the learner reached {result.fraction_of_estimate:.0%}"
        _line("Planner's gain", planned)
    if result.beats_estimate:
        _line("", "The learner beats the planner, so the true gain is higher than that.")


def _show_score(result: Score, settings: Settings) -> None:
    who = f"{settings.learner}, seed {result.seed}"
    say(f"{result.scenario} ({who}): {result.behaviour}", "bold")

    given = learner_named(settings.learner).given
    if given == SAMPLES:
        given += " of play, with own rewards"
    _line("Learner given", given)
    _line("Policy sees", settings.in_words())
    _line("Shares", numbers(result.shares))
    _line("Worst share", number(result.worst_share))
    _line("Efficiency", f"{number(result.efficiency)}, where taking turns gives 1")
    _line("NashConv", f"{number(result.nash_conv)} ({result.nash_conv_kind})")
    if result.attacked_nash_conv not in (None, result.nash_conv):
        _line("", f"{number(result.attacked_nash_conv)} (RL attacker's lower bound)")
    if result.disagreement is not None:
        _line("Disagreement", f"{number(result.disagreement)}. {result.note}")
    _line("Limit broken", f"in {result.limit_violation_rate:.1%} of the discounted slots")
    if result.long_run:
        _line("Long run", str(result.long_run))
    say()
    state_table(result.states)
