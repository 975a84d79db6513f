"""Theorem 1, the paper's policies, and certified best responses."""

from specshare_baselines._agent import PolicyAgent
from specshare_baselines._audit import Audit, UserAudit, audit
from specshare_baselines._design import Design, design
from specshare_baselines._deviator import DeviatorEnv, DeviatorVectorEnv
from specshare_baselines._estimates import Interval
from specshare_baselines._finite import FinitePolicy, window_policy
from specshare_baselines._index import IndexPolicy
from specshare_baselines._phases import Negotiation, negotiate
from specshare_baselines._policies import POLICIES, make_policy
from specshare_baselines._response import best_response
from specshare_baselines._simulation import Simulation, simulate
from specshare_baselines._theorem import Theorem, check

__all__ = [
    "POLICIES",
    "Audit",
    "Design",
    "DeviatorEnv",
    "DeviatorVectorEnv",
    "FinitePolicy",
    "IndexPolicy",
    "Interval",
    "Negotiation",
    "PolicyAgent",
    "Simulation",
    "Theorem",
    "UserAudit",
    "audit",
    "best_response",
    "check",
    "design",
    "make_policy",
    "negotiate",
    "simulate",
    "window_policy",
]
