"""`Probe`: a deviator's gain beside its references, and its printed report."""

from dataclasses import dataclass

import numpy as np

from specshare_baselines._audit.team_report import describe_actions
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.report import Report, Reported, Table, interval, number, numbers
from specshare_env._basics.errors import check_whole
from specshare_env._tasks.specs import plain_words
from specshare_training._evaluation.regret import RegretPart

# A gain counts as profitable when its whole interval lies above this.
PROFITABLE = 1e-3
_REGRET_PARTS = 3
_EVALUATION_STREAM = 0x5EED


def evaluation_generator(seed: int) -> np.random.Generator:
    """A stream that no training run draws from, whatever its seed."""
    seed = check_whole("seed", seed, 0)
    entropy = np.random.SeedSequence(seed, spawn_key=(_EVALUATION_STREAM,))
    return np.random.default_rng(entropy)


def _estimate(ends: Interval) -> str:
    return f"{number(ends.middle)}, 95% interval [{numbers(ends)}]"


@dataclass(frozen=True, repr=False)
class Probe(Reported):
    """One deviator's result, in shares. Print it for a report.

    Intervals are 95% confidence intervals, except that `certified_gain` is certain.

    Attributes:
        theorem_holds: Theorem 1's verdict on the scenario, with its `failed_conditions`.
        obey: the user's value when it obeys.
        gain: the deviator's value minus `obey`, estimated with a control variate.
        plain_gain: the same from the plain average of discounted rewards.
        verdict: "profitable" if `gain_interval` lies above 0.001, and otherwise "none found".
        certified_gain: the best response's gain. None if the opponents are too large to audit, or
            are a team whose states cannot be listed.
        fraction_recovered: `gain` divided by that, if it is above 0.001 and known to within 5%.
        behaviour: what the deviator does differently from the policy.
        saw: its observation, in words.
        estimated_gain: what a best response that is computed from a model gains, if
            `certified_gain` is missing or too wide for a fraction. It is not certified. Against a
            team, it runs from the measured gain to the model's prediction.
        fraction_of_estimate: `gain` divided by that, if it is above 0.001.
        beats_estimate: whether all of `gain_interval` lies above `estimated_gain`.
        constant_gain: the gain of always playing `constant_level`, the best constant action. It is
            exact if `constant_gain_interval` has no width. Results of earlier releases lack it.
        beats_constant: whether `gain_interval` lies above that interval by more than 0.001.
        obeys: whether the deviator does what the policy asks, apart from rare slots.
        score: on a single-agent task, 0 for the best constant level and 1 for the best response.
        regret: on such a task, the share that the deviator loses against the best response.
        regret_parts: that regret by the opponents' state and the level played, largest first.
        sampled: whether the deviator's actions were sampled from its probabilities. None for a
            function that returns actions itself.
        mishear: the probability that a user heard a signal wrongly. Above 0, the high end of
            `certified_gain` bounds any deviator, and the low end is a known deviator's gain.
    """

    scenario: str
    user: int
    seed: int
    theorem_holds: bool
    failed_conditions: tuple[str, ...]
    obey: float
    gain: float
    gain_interval: Interval
    plain_gain: float
    plain_gain_interval: Interval
    verdict: str
    certified_gain: Interval | None
    fraction_recovered: float | None
    behaviour: str
    episodes: int
    slots: int
    saw: str = ""
    estimated_gain: Interval | None = None
    fraction_of_estimate: float | None = None
    beats_estimate: bool = False
    constant_gain: float | None = None
    constant_gain_interval: Interval | None = None
    constant_level: int | None = None
    beats_constant: bool = False
    obeys: bool = False
    score: float | None = None
    regret: float | None = None
    regret_parts: tuple[RegretPart, ...] = ()
    sampled: bool | None = None
    mishear: float = 0.0

    def _reference_rows(self) -> dict[str, str]:
        """What there was to gain without learning, and with the best response."""
        rows = {}
        if ends := self.constant_gain_interval:
            gain = _estimate(ends) if ends.width > PROFITABLE else number(ends.middle)
            rows["Best constant"] = f"{gain}, by always playing level {self.constant_level}"

        certified = "none, because the opponents' states cannot be listed or bounded"
        if self.mishear:
            certified = "none, because with mishearing only small finite policies have one"
        if self.certified_gain:
            certified = interval(self.certified_gain)
        if self.fraction_recovered is not None:
            part = f"{self.fraction_recovered:.0%}" if self.fraction_recovered > 0 else "nothing"
            certified += f", of which the deviator recovered {part}"
        rows["Certified gain"] = certified

        if self.estimated_gain:
            estimated = f"{interval(self.estimated_gain)} (not certified)"
            if self.fraction_of_estimate is not None:
                estimated += f", of which the deviator reached {self.fraction_of_estimate:.0%}"
            rows["Estimated best gain"] = estimated
        return rows

    def _regret_rows(self) -> list[tuple[str, str]]:
        if self.regret is None:
            return []
        rows = [("Score", f"{number(self.score, 3)}, with a regret of {number(self.regret)}")]
        for place, part in enumerate(self.regret_parts[:_REGRET_PARTS]):
            mistake = f"level {part.level} instead of {part.best_level}"
            where = f"in state {part.state} ({part.situation})"
            rows.append(
                ("" if place else "Largest mistakes", f"{number(part.regret)} by {mistake} {where}")
            )
        return rows

    def _remarks(self) -> list[str]:
        remarks = []
        is_profitable = self.verdict == "profitable"
        if constant := self.constant_gain_interval:
            if not self.beats_constant:
                remarks.append("The deviator gained no more than a constant action does.")
            elif is_profitable and constant.high < 0:
                remarks.append("Every constant action loses, so the profit comes from timing.")
        if self.beats_estimate:
            remarks.append("The deviator beats the estimate, so the best gain is higher than that.")
        if not is_profitable and not self.obeys:
            breaks_even = self.gain_interval.high >= -PROFITABLE
            outcome = "only breaks even" if breaks_even else "does worse than obeying"
            remarks.append(f"Its deviation {outcome}.")
        return remarks

    def __report__(self) -> Report:
        failed = ", ".join(self.failed_conditions)
        verdict = "holds" if self.theorem_holds else f"fails: {failed}"
        rows = {"Theorem 1": f"{verdict} (it concerns only opponents who play the index policy)"}
        if self.mishear:
            rows["Mishear"] = f"{self.mishear:g}, which the theorem does not cover"
        if self.saw:
            rows["Observation"] = plain_words(self.saw)
        if self.sampled is not None:
            rows["Actions"] = describe_actions(self.sampled)
        rows["Learned gain"] = _estimate(self.gain_interval)
        rows["Cross-check"] = _estimate(self.plain_gain_interval)
        rows |= self._reference_rows()

        cells = [*rows.items(), *self._regret_rows(), ("Behaviour", self.behaviour)]
        table = Table(cells, has_header=False, is_prose=True)
        remarks = " ".join(self._remarks())
        title = f"{self.scenario}, user {self.user}: {self.verdict}"
        return Report(title, [table, remarks] if remarks else [table])
