"""The error for a team whose NashConv cannot be measured, and the reasons that it gives."""

from typing import Any

from specshare_env import SpecShareError

USE_FUNCTIONAL_AGENTS = (
    "Write each agent as a FunctionalAgent, whose step function takes and returns its state, and "
    "returns action probabilities instead of sampling."
)
REWARD_IS_NO_OBSERVATION = (
    "An agent cannot read its reward: a user's reward reveals every intrusion on an unfaded "
    "channel, so it is a training signal and not an observation."
)
MEASURE_EACH_MEMBER = (
    "A mixture that is drawn once an episode is not supported, because the draw is private to "
    "its user. Measure each member of the mixture separately, for example with cross_play."
)


class UnmeasurableTeamError(SpecShareError):
    """The agents are valid, but of a kind whose NashConv cannot be measured.

    Attributes:
        reason: why not.
        remedy: what to change.
        score: the `Score` of the agents, if they could be played. Its NashConv is a lower bound.
    """

    def __init__(self, reason: str, remedy: str, score: Any = None) -> None:
        super().__init__(reason, remedy)
        self.reason = reason
        self.remedy = remedy
        self.score = score

    def __str__(self) -> str:
        return f"{self.reason} {self.remedy}"
