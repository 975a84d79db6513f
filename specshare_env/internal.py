"""All that this package offers the other two packages beyond its public names.

Internal: nothing here is promised to users, and any of it may change in any release.
"""

from specshare_env._arguments.loading import ScenarioLike, from_keys, holder_of
from specshare_env._basics.arrays import Array, frozen
from specshare_env._basics.errors import (
    TooLargeError,
    check_choice,
    check_user,
    check_whole,
    generator,
)
from specshare_env._basics.memory import check_memory
from specshare_env._basics.units import from_decibels, in_unit
from specshare_env._environments.counting import (
    COUNT_SUFFIX,
    Count,
    EpisodeShare,
    charge,
    count_under_way,
    counting,
    join_count,
    not_counting,
    note_uncounted,
)
from specshare_env._environments.episode import DEFAULT_MAX_CYCLES
from specshare_env._environments.observations import DEFAULT_WINDOW, Observer, own_levels
from specshare_env._environments.one_user import OneUserBatch, OneUserEnv
from specshare_env._environments.render import new_picture
from specshare_env._environments.roles import (
    Roles,
    brought_by,
    deviators_of,
    keep_roles,
    policy_of,
    roles_of,
    unmarked,
    usual,
)
from specshare_env._environments.time_limits import (
    entry_point,
    outer_time_limits,
    truncates_this_step,
)
from specshare_env._files.documents import parse_value, read_document
from specshare_env._files.numbers import to_number
from specshare_env._game.faded_channel import FadedChannel
from specshare_env._game.fading import Links, draw_fades
from specshare_env._game.stage import channel_of, show_power
from specshare_env._scenario.fields import is_list, plain_key, read_word
from specshare_env._scenario.ladder import LADDER, RUNGS, ladder_names, ladder_task, task_named
from specshare_env._scenario.presets import PRESET_KEYS
from specshare_env._scenario.template import template
