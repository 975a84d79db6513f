"""`audit`, for a public policy and for a team."""

import math
import warnings

from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._audit.mishearing import audit_mishearing, has_certificate
from specshare_baselines._audit.teams import audit_team
from specshare_baselines._bounds.auditor import Audit, audit_policy
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_env._basics.errors import SpecShareError, SpecShareWarning, check_whole
from specshare_env._loading.sources import ScenarioLike


def audit(
    scenario: ScenarioLike,
    policy: PolicyOrTeam = NOT_PASSED,
    *,
    seconds: float | None = None,
    seed: int = 0,
    mishear: float = NOT_PASSED,
) -> Audit:
    """Bound what each user can gain by deviating from a public policy (its exploitability).

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team
            of agents. For a team, pass the environment that it was trained in as the scenario.
        seconds: work for about this long, or until the bounds or the estimate are tight. By
            default the amount of work is fixed, so the result is reproducible.
        seed: for the estimated gains, and for the questions to a team with hidden state.
        mishear: the probability that a user hears a signal wrongly. Above 0, only a policy with
            finitely many states has a certificate, which is that of an epsilon-equilibrium.

    Returns:
        Intervals that contain the truth. A team gets a `TeamAudit`. If the audit of a policy is
        interrupted by Ctrl-C, the `KeyboardInterrupt` has the bounds so far as its `audit`.

    >>> round(audit("overshoot").users[1].gain.middle, 4)
    0.0733
    >>> audit("five-users").nash_conv
    Interval(low=0.0, high=0.0)
    """
    spec, policy = resolve_policy(scenario, policy, is_fixed=True, mishear=mishear)
    if seconds is not None:
        is_number = isinstance(seconds, int | float)
        if not (is_number and 0 < seconds < math.inf):
            raise SpecShareError(f"seconds must be a number above 0, not {seconds!r}.")
    check_whole("seed", seed, 0)

    players = make_players(policy, spec)
    if spec.mishear and (mishear is not NOT_PASSED or has_certificate(spec.scenario, players)):
        return audit_mishearing(spec.scenario, players, spec.mishear, seconds, seed)
    if spec.mishear:
        warnings.warn(
            f"This policy has no certificate under the environment's mishear={spec.mishear:g}, so "
            "the audit drops it, and assumes that all users hear the true signal. Pass mishear=0 "
            "if that is what you mean.",
            SpecShareWarning,
            stacklevel=2,
        )
    if not isinstance(players, Team):
        return audit_policy(spec.scenario, players, seconds, seed)
    return audit_team(spec.scenario, players, seconds, seed)
