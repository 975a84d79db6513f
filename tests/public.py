"""What several test files read, in the way that a user would."""

import re
from itertools import pairwise

import gymnasium

import specshare_env  # noqa: F401  It registers the ids.

LADDER = [name for name in gymnasium.registry if re.match("SpecShare/(?!Deviator)", name)]
FIRST_LADDER, CURRENT_LADDER = ([name for name in LADDER if name.endswith(v)] for v in "01")
assert len(FIRST_LADDER) == len(CURRENT_LADDER) == 12


def printed_tables(results):
    """The tables of `print(results)` by title, each as rows of cells with the heads first."""
    tables = {}
    for title, part in pairwise(str(results).split("\n\n")):
        lines = part.splitlines()
        if lines[0].startswith("entry   "):
            starts = [0, *(gap.end() for gap in re.finditer(" {3,}", lines[0])), None]
            tables[title] = [[line[a:b].rstrip() for a, b in pairwise(starts)] for line in lines]
    return tables
