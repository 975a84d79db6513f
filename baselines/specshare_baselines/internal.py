"""All that this package offers `specshare_training` beyond its public names.

Internal: nothing here is promised to users, and any of it may change in any release.
"""

from specshare_baselines._audit.auditor import (
    TIGHT,
    Interrupted,
    Solution,
    certify,
    most_to_gain,
    solve,
)
from specshare_baselines._audit.bellman import OBEY_LOW, successors
from specshare_baselines._basics.counting import EpisodeShare, charge, counting
from specshare_baselines._basics.estimates import (
    TAIL,
    around,
    horizon,
    margin_of_error,
    slot_weights,
)
from specshare_baselines._basics.progress import report, watching
from specshare_baselines._jax import jax_deviator
from specshare_baselines._ladder.regret import best_constant
from specshare_baselines._ladder.tasks import ladder_task
from specshare_baselines._play.simulation import Step, check_episodes, generator, rollout
from specshare_baselines._policies.finite import check_window, tables_of
from specshare_baselines._policies.index import has_index_dynamics
from specshare_baselines._policies.named import PolicyLike, best_stationary
from specshare_baselines._policies.punishment import best_punishment, top_profile
from specshare_baselines._search.equilibrium import STEPS, Aims, default_clock, prepare, search
from specshare_baselines._search.sketch import SketchRow, sketch
from specshare_baselines._search.tables import Adam, Layout, Model, Valuation, through_softmax
from specshare_baselines._theory.equations import floors_called_for
from specshare_baselines._theory.theorem import (
    CONDITIONS,
    INCENTIVE_CONDITIONS,
    check_incentives,
    failed_conditions,
)
from specshare_baselines._theory.welfare import Welfare

__all__ = [
    "CONDITIONS",
    "INCENTIVE_CONDITIONS",
    "OBEY_LOW",
    "STEPS",
    "TAIL",
    "TIGHT",
    "Adam",
    "Aims",
    "EpisodeShare",
    "Interrupted",
    "Layout",
    "Model",
    "PolicyLike",
    "SketchRow",
    "Solution",
    "Step",
    "Valuation",
    "Welfare",
    "around",
    "best_constant",
    "best_punishment",
    "best_stationary",
    "certify",
    "charge",
    "check_episodes",
    "check_incentives",
    "check_window",
    "counting",
    "default_clock",
    "failed_conditions",
    "floors_called_for",
    "generator",
    "has_index_dynamics",
    "horizon",
    "jax_deviator",
    "ladder_task",
    "margin_of_error",
    "most_to_gain",
    "prepare",
    "report",
    "rollout",
    "search",
    "sketch",
    "slot_weights",
    "solve",
    "successors",
    "tables_of",
    "through_softmax",
    "top_profile",
    "watching",
]
