"""Theorem 1, its perfect public equilibrium (a TDMA policy), and certified best responses."""

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_baselines._agents.policy_agent import PolicyAgent
from specshare_baselines._audit.audit import audit
from specshare_baselines._audit.best_response import best_response
from specshare_baselines._audit.team_report import TeamAudit
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._bounds.auditor import Audit, UserAudit
from specshare_baselines._design.comparison import Design, design
from specshare_baselines._design.phases import Negotiation, negotiate
from specshare_baselines._environments.deviator import DeviatorEnv, DeviatorVectorEnv
from specshare_baselines._jax import gymnax_env
from specshare_baselines._markov.long_run import LongRun
from specshare_baselines._policies.finite import FinitePolicy, window_policy
from specshare_baselines._policies.index import IndexPolicy
from specshare_baselines._policies.named import POLICIES, make_policy
from specshare_baselines._simulation.simulate import Simulation, simulate
from specshare_baselines._theory.theorem import Theorem, check
from specshare_env._basics.moved import keep_old_paths as _keep_old_paths

__all__ = [
    "POLICIES",
    "Audit",
    "Design",
    "DeviatorEnv",
    "DeviatorVectorEnv",
    "FinitePolicy",
    "FunctionalAgent",
    "IndexPolicy",
    "Interval",
    "LongRun",
    "Negotiation",
    "PolicyAgent",
    "Simulation",
    "TeamAudit",
    "Theorem",
    "UserAudit",
    "audit",
    "best_response",
    "check",
    "design",
    "gymnax_env",
    "make_policy",
    "negotiate",
    "simulate",
    "window_policy",
]

_keep_old_paths(
    __name__,
    {
        "_play.deviator": "_environments.deviator",
        "_play.agent": "_agents.policy_agent",
        "_ladder.environments": "_task_environments.environments",
        "_policies.running": "_environments.opponents",
    },
)
