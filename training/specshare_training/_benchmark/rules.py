"""The rules by which each benchmark suite is run and scored. A released suite's never change."""

from typing import NamedTuple


class Rules(NamedTuple):
    """What a suite does, apart from which tasks it has.

    Attributes:
        tracks: the track for one deviator, and the track for all users.
        equal_budgets: our learners play the whole budget, with their tuned settings, and entries
            are ranked by the mean. Otherwise they play their defaults, ranked by the IQM.
        last_action: a ranked deviator may see its own last level, and the stock learners do.
        min_share: a run of all users scores only if each gets its `min_share`.
        graded: the sharing track is ranked by the graded score, and has cross-play.
        sharing_budgets: the sharing track's budget, as a multiple of the bits track's.
        ladder: the earlier suite whose bits track this one has, with its scores and its results.
    """

    tracks: tuple[str, str]
    equal_budgets: bool = False
    last_action: bool = False
    min_share: bool = False
    graded: bool = False
    sharing_budgets: int = 1
    ladder: str | None = None


RULES = {
    "v1": Rules(("deviator", "self-play")),
    "v2": Rules(("bits", "sharing")),
    "v3": Rules(("bits", "sharing"), equal_budgets=True),
    "v4": Rules(("bits", "sharing"), equal_budgets=True, last_action=True, min_share=True),
}
RULES["v5"] = RULES["v4"]._replace(graded=True, sharing_budgets=10, ladder="v4")
CURRENT_SUITE = "v5"


def defining_suite(suite: str, track: str) -> str:
    """The suite that first had this track as it is."""
    return (RULES[suite].ladder or suite) if track == "bits" else suite
