"""All that this package offers the training package beyond its public names.

Internal: nothing here is promised to users, and any of it may change in any release.
"""

from specshare_baselines._agents.actor import as_actor
from specshare_baselines._agents.declarations import declared, layers
from specshare_baselines._agents.models import (
    STATISTICS_ADVICE,
    ModelActor,
    as_trained,
    check_model,
    is_off_policy,
    is_plainly_raw,
    is_whole,
    one_thread,
    with_user_number,
)
from specshare_baselines._audit.auditor import certify, most_to_gain, solve
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.files import (
    hidden_sibling,
    is_empty,
    read_format,
    refuse_existing,
    write_file,
)
from specshare_baselines._basics.progress import report_progress, watching_progress
from specshare_baselines._design.experiments import STUDIES
from specshare_baselines._evaluation.controls import best_clock, best_constant
from specshare_baselines._evaluation.deviation import (
    PROFITABLE,
    Probe,
    evaluation_generator,
    measure_deviator,
)
from specshare_baselines._evaluation.scale import broken_rule, score_scale
from specshare_baselines._evaluation.sharing import Score, measure_sharing, path_point
from specshare_baselines._jax import jax_deviator
from specshare_baselines._ladder.environments import as_registered
from specshare_baselines._ladder.regret import with_truth
from specshare_baselines._play.agent import PartPlayer
from specshare_baselines._play.simulation import Seat, check_episodes, rollout
from specshare_baselines._policies.finite import automaton_tables, check_window, tables_of
from specshare_baselines._policies.named import (
    AUTOMATON,
    HEALING,
    Players,
    PolicyLike,
    PolicyOrTeam,
    make_players,
)
from specshare_baselines._policies.team import Team
from specshare_baselines._search.equilibrium import Aims, default_clock, search
from specshare_baselines._search.occupancy import chain_of
from specshare_baselines._search.shaping import lola
from specshare_baselines._search.sketch import play_in_words
from specshare_baselines._search.tables import Layout, Model
from specshare_baselines._teams.cross_play import CrossPlay, cross_play, efficiency_among
from specshare_baselines._teams.extraction import Extraction, extract
from specshare_baselines._theory.equations import floors_called_for
from specshare_baselines._theory.theorem import INCENTIVE_CONDITIONS, check_incentives
