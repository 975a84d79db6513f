"""The audit of a finite policy whose users mishear the distress signal (private monitoring)."""

import math
import time
from dataclasses import dataclass, replace

from specshare_baselines._agents.teams.players import Players
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._basics.report import Report, upper_bound
from specshare_baselines._bounds.auditor import Audit, UserAudit, together
from specshare_baselines._bounds.mishearing.certificate import Certificate
from specshare_baselines._markov.chain import automaton_of
from specshare_baselines._markov.graph import MOST_LISTED_STATES
from specshare_baselines._markov.mishearing import Automaton
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._basics.errors import TooLargeError

MAX_JOINT_STATES = 250_000  # The policy's states to the power of the users.

_ALTERNATIVE = "probe(..., mishear=...) trains a deviator against it, which gives a lower bound."


class NoCertificateError(SpecShareError):
    """The policy is not of a kind that can be certified when bits are misheard."""


@dataclass(frozen=True, repr=False)
class MishearingAudit(Audit):
    """An `Audit` under private monitoring. Its verdicts are about the gains from the start.

    Attributes:
        mishear: the probability that a user, the deviator included, mishears a bit.
        epsilon: the largest upper bound on one user's gain. The policy is an epsilon-equilibrium.
    """

    mishear: float
    epsilon: float

    def __report__(self) -> Report:
        report = super().__report__()
        kind = "an equilibrium" if self.deviation_proof else "an epsilon-equilibrium"
        title = f"{kind} under private monitoring (mishear {self.mishear:g})"
        if self.deviation_proof:
            return replace(report, title=title)

        found = "No profitable deviation was found, but one may exist."
        if self.deviation_proof is False:
            found = "A profitable deviation was found, so the policy is not an exact equilibrium."
        claim = (
            f"Epsilon is {upper_bound(self.epsilon)}: no user can gain more than that by "
            f"deviating, whatever it observes. {found}"
        )
        return Report(title, [claim, *report.parts])


def _certifiable(scenario: Scenario, policy: Players) -> Automaton:
    """The policy's smallest automaton. Raises an error if there is none, or if it is too large."""
    if not isinstance(policy, PublicPolicy):
        raise NoCertificateError(
            "There is no certificate for a team of agents when bits are misheard. Audit the "
            f"team's automaton, extract(scenario, team).policy, instead. Or {_ALTERNATIVE}"
        )
    automaton = automaton_of(scenario, policy)
    if automaton is None and not isinstance(policy, FinitePolicy):
        raise NoCertificateError(
            "There is no certificate for this policy when bits are misheard, because it has "
            f"infinitely many states or more than {MOST_LISTED_STATES:,}. Audit a finite policy "
            f"such as 'healing' instead. Or {_ALTERNATIVE}"
        )

    users = scenario.num_users
    most = min(int((MAX_JOINT_STATES + 0.5) ** (1 / users)), MOST_LISTED_STATES)
    smallest = automaton.minimised() if automaton else None
    if smallest is None or len(smallest.plays) > most:
        count = f"{len(smallest.plays):,}" if smallest else f"over {MOST_LISTED_STATES:,}"
        raise TooLargeError(
            f"There is no certificate for a policy of this size when bits are misheard. It has "
            f"{count} states, and the limit for {users} users is {most:,} (states ** users must be "
            f"at most {MAX_JOINT_STATES:,}). Use a smaller policy. Or {_ALTERNATIVE}"
        )
    return smallest


def has_certificate(scenario: Scenario, policy: Players) -> bool:
    try:
        _certifiable(scenario, policy)
    except (NoCertificateError, TooLargeError):
        return False
    return True


def _together(certificates: list[Certificate], mishear: float) -> MishearingAudit:
    whole = together([certificate.audit() for certificate in certificates])
    epsilon = max(user.gain.high for user in whole.users)
    return MishearingAudit(**vars(whole), mishear=mishear, epsilon=epsilon)


def _upper_bounds(scenario: Scenario, policy: Players, mishear: float) -> list[Certificate]:
    automaton = _certifiable(scenario, policy)
    certificates = []
    for user in range(scenario.num_users):
        report_progress("Bounding the users' gains", user, scenario.num_users)
        certificates.append(Certificate(scenario, automaton, user, mishear))
    return certificates


def audit_mishearing(
    scenario: Scenario, policy: Players, mishear: float, seconds: float | None, seed: int
) -> Audit:
    """Bound every user's gain. `seconds` and `seed` affect only the lower bounds."""
    end = time.monotonic() + (seconds or math.inf)
    certificates = _upper_bounds(scenario, policy, mishear)
    try:
        for user, certificate in enumerate(certificates):
            report_progress("Searching for the users' deviations", user, len(certificates))
            now = time.monotonic()
            certificate.search(seed, deadline=now + (end - now) / (len(certificates) - user))
    except KeyboardInterrupt as stop:
        vars(stop)["audit"] = _together(certificates, mishear)  # The bounds so far are valid.
        raise
    return _together(certificates, mishear)


def audit_user_mishearing(
    scenario: Scenario, policy: Players, user: int, mishear: float
) -> UserAudit | None:
    """One user's part of `audit_mishearing` with seed 0, or None if there is no certificate."""
    try:
        certificate = Certificate(scenario, _certifiable(scenario, policy), user, mishear)
    except (NoCertificateError, TooLargeError):
        return None
    certificate.search(seed=0)
    return certificate.audit()


def nash_conv_bound(scenario: Scenario, policy: PublicPolicy, mishear: float) -> float | None:
    """The audit's upper bound on NashConv without its search, or None if there is none."""
    try:
        return _together(_upper_bounds(scenario, policy, mishear), mishear).nash_conv.high
    except (NoCertificateError, TooLargeError):
        return None
