"""All that this package offers the other two packages beyond its public names.

Internal: nothing here is promised to users, and any of it may change in any release.
"""

from specshare_env._basics.arrays import Array, frozen, repeated, same_numbers
from specshare_env._basics.errors import (
    TooLargeError,
    check_choice,
    check_user,
    check_whole,
    suggestion,
)
from specshare_env._basics.memory import check_memory
from specshare_env._basics.units import from_decibels, in_unit, to_decibels
from specshare_env._environments.episode import DEFAULT_MAX_CYCLES, STEP_COUNTER, check_action
from specshare_env._environments.ids import FAMILIES, LADDER, RUNGS
from specshare_env._environments.libraries import with_asked_length
from specshare_env._environments.observations import (
    DEFAULT_WINDOW,
    OBSERVATIONS,
    Observer,
    check_clock,
)
from specshare_env._environments.one_user import OneUserBatch, OneUserEnv, Turns
from specshare_env._environments.render import new_picture
from specshare_env._environments.vector import LockstepEnv
from specshare_env._files.documents import parse_value, read_document
from specshare_env._files.numbers import clean, is_number, to_number
from specshare_env._game.channel import Outcome, Slot, check_levels
from specshare_env._game.mixing import Mixing
from specshare_env._game.policy import checked_play, draw_levels
from specshare_env._game.stage import (
    breaks_limit,
    largest_share,
    loads_of,
    play_slots,
    servers_of,
    show_power,
)
from specshare_env._scenario.fields import is_list, plain_key
from specshare_env._scenario.loading import ScenarioLike, from_keys
from specshare_env._scenario.presets import PRESET_KEYS, symmetric_gains
from specshare_env._scenario.template import template

__all__ = [
    "DEFAULT_MAX_CYCLES",
    "DEFAULT_WINDOW",
    "FAMILIES",
    "LADDER",
    "OBSERVATIONS",
    "PRESET_KEYS",
    "RUNGS",
    "STEP_COUNTER",
    "Array",
    "LockstepEnv",
    "Mixing",
    "Observer",
    "OneUserBatch",
    "OneUserEnv",
    "Outcome",
    "ScenarioLike",
    "Slot",
    "TooLargeError",
    "Turns",
    "breaks_limit",
    "check_action",
    "check_choice",
    "check_clock",
    "check_levels",
    "check_memory",
    "check_user",
    "check_whole",
    "checked_play",
    "clean",
    "draw_levels",
    "from_decibels",
    "from_keys",
    "frozen",
    "in_unit",
    "is_list",
    "is_number",
    "largest_share",
    "loads_of",
    "new_picture",
    "parse_value",
    "plain_key",
    "play_slots",
    "read_document",
    "repeated",
    "same_numbers",
    "servers_of",
    "show_power",
    "suggestion",
    "symmetric_gains",
    "template",
    "to_decibels",
    "to_number",
    "with_asked_length",
]
