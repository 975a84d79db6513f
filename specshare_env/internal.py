"""All that this package offers the other two packages beyond its public names.

Internal: nothing here is promised to users, and any of it may change in any release.
"""

from specshare_env._arguments.ladder import LADDER, RUNGS, ladder_names, ladder_task, task_named
from specshare_env._arguments.loading import ScenarioLike, from_keys, load_source
from specshare_env._arguments.resolving import (
    Default,
    resolve_matchup,
    resolve_policy,
    resolve_users,
    resolve_view,
)
from specshare_env._arguments.sharing_tasks import (
    CHANNELS,
    SHARING_TASKS,
    sharing_game,
    weighed_for_efficiency,
)
from specshare_env._arguments.specs import (
    DEFAULT_WINDOW,
    VIEW_KEYS,
    GameSpec,
    HasSpec,
    Matchup,
    ObservationSpec,
    TeamSpec,
    is_model,
    view_keywords,
)
from specshare_env._arguments.teams import is_team, resolve_team
from specshare_env._arguments.wrappers import refuse_other_spaces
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
from specshare_env._environments.observations import Observer
from specshare_env._environments.one_user import OneUserBatch, OneUserEnv, observer_of
from specshare_env._environments.render import new_picture
from specshare_env._environments.time_limits import entry_point
from specshare_env._files.documents import parse_value, read_document
from specshare_env._files.numbers import to_number
from specshare_env._game.fading import draw_fades
from specshare_env._game.regret import GroundTruth
from specshare_env._game.slots import SlotPlayer, Stakes, draw_distress, heard_bits, play_slots
from specshare_env._game.stage import StageGame, channel_of, show_power
from specshare_env._jax import jax_keywords, require_library
from specshare_env._scenario.fields import is_list, plain_key, read_word
from specshare_env._scenario.presets import PRESET_KEYS
from specshare_env._scenario.template import template
