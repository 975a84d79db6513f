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
    """

    tracks: tuple[str, str]
    equal_budgets: bool = False
    last_action: bool = False
    min_share: bool = False


RULES = {
    "v1": Rules(("deviator", "self-play")),
    "v2": Rules(("bits", "sharing")),
    "v3": Rules(("bits", "sharing"), equal_budgets=True),
    "v4": Rules(("bits", "sharing"), equal_budgets=True, last_action=True, min_share=True),
}
CURRENT_SUITE = "v4"
