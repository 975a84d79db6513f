"""The three phases of the paper's Section IV-D, between parties that know only their own part.

Phase I: users send pilots, the server counts distress and broadcasts its estimates, and each user
reports its column of b and its best payoff. Phase II: the server finds the target and broadcasts
it. Phase III: each user runs the index policy from the broadcasts alone.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from specshare_baselines._basics.report import Report, Reported, Table, numbers
from specshare_baselines._policies.index import IndexPolicy, policy_target
from specshare_baselines._theory import equations as eq
from specshare_env import Scenario, load_scenario, sharing_v0
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_whole, generator
from specshare_env._loading.sources import ScenarioLike

_BATCH = 2**16  # Pilot slots that are played at once.


@dataclass(frozen=True, eq=False, repr=False)
class Negotiation(Reported):
    """The outcome of phases I and II. Print it for a report.

    Attributes:
        policy: the index policy that the users then run, or None if the pilots failed to detect
            a user who transmits out of turn.
        deviation_benefit: the paper's matrix b, as the users measured it.
        pilot_slots: the number of slots spent on pilots.
        messages: how many pilot profiles and real numbers were sent, by kind.
        paper_overhead: the paper's count of messages, sum_i sum_{j != i} |A_j| + N^2 + 1.
    """

    policy: IndexPolicy | None
    deviation_benefit: Array
    pilot_slots: int
    messages: dict[str, int]
    paper_overhead: int

    def __report__(self) -> Report:
        outcome: str | Table = (
            "The pilots did not detect every user who transmits out of turn. Use more pilots, or "
            "run check() to see whether the scenario is detectable."
        )
        if self.policy:
            rows = [
                ("Target", numbers(self.policy.target)),
                ("Floors", numbers(self.policy.floors)),
            ]
            outcome = Table(rows, has_header=False)
        found = "An index policy" if self.policy else "No policy"
        messages = describe_messages(self.messages, self.paper_overhead)
        return Report(f"{found} from {self.pilot_slots:,} pilot slots", [outcome, messages])


def describe_messages(messages: dict[str, int], paper_overhead: int) -> str:
    by_kind = ", ".join(f"{kind} {sent}" for kind, sent in messages.items())
    return (
        f"Messages: {by_kind}.\n"
        f"The total is {sum(messages.values())}, and the paper's formula gives {paper_overhead}."
    )


class _Radio:
    """A user, who knows only its number, the loads of its levels, and its own rewards."""

    def __init__(self, user: int, users: int, loads: Array) -> None:
        self.user = user
        self.num_levels = loads.shape[1]
        self._loads = loads
        self._earned = np.zeros((self.num_levels, users))  # By its own level and the active user.
        self.solo_level = 0

    def allowed_levels(self, inner_limit: Callable[[Array], Array]) -> list[int]:
        """Its levels that keep the limit, but for the first, which is silence."""
        allowed = np.flatnonzero(inner_limit(self._loads))
        return [int(level) for level in allowed[1:]]

    def note(self, active: int, level: int, reward: float) -> None:
        self._earned[level, active] = reward
        self.solo_level = int(self._earned[:, self.user].argmax())

    @property
    def max_payoff(self) -> float:
        return float(self._earned[self.solo_level, self.user])

    def benefits(self, false_alarms: Array, distress: Array) -> Array:
        """Its column of b, from the server's estimates."""
        shares = self._earned / self.max_payoff
        column = eq.level_benefits(false_alarms, distress, shares).max(axis=0)
        column[self.user] = -np.inf
        return np.asarray(column)


class _Air:
    """The real environment. Each party receives only its own measurements of a pilot."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rng = rng
        self.slots = 0

    def pilot(self, active: int, senders: dict[_Radio, int], slots: int) -> float:
        """Hold a profile for some slots. Senders note their rewards; the server gets the rate."""
        profile = np.zeros(self._scenario.num_users, dtype=np.intp)
        for radio, level in senders.items():
            profile[radio.user] = level

        alarms = 0
        for first in range(0, slots, _BATCH):
            count = min(_BATCH, slots - first)
            env = sharing_v0.vector_env(self._scenario, count)
            env.np_random = self._rng
            env.reset()
            bits, *_ = env.step(np.tile(profile, (count, 1)))
            distress = bits[:, 0, 0]  # Every user hears the same bit.
            alarms += int(np.count_nonzero(distress))

        # With fading, a radio is taken to know its mean payoff. Only distress is estimated.
        payoffs = self._scenario.game.outcome(profile).payoffs[:, 0]
        for radio, level in senders.items():
            if radio.user != active or len(senders) == 1:
                radio.note(active, level, payoffs[radio.user])
        self.slots += slots
        return alarms / slots


def _measure_intrusions(
    air: _Air, intruder: _Radio, radios: list[_Radio], pilots: int, sent: Counter[str]
) -> Array:
    """The rate of distress when one user sends in the others' slots: (its levels, active users)."""
    distress = np.zeros((intruder.num_levels, len(radios)))
    for active in radios:
        if active is intruder:
            continue
        for level in range(1, intruder.num_levels):
            senders = {active: active.solo_level, intruder: level}
            distress[level, active.user] = air.pilot(active.user, senders, pilots)
            sent["pilot profiles"] += 1
    return distress


def negotiate(
    scenario: ScenarioLike, pilots: int = 1000, *, seed: int | np.random.Generator = 0
) -> Negotiation:
    """Build the index policy from measurements: phases I and II of the paper's Section IV-D.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        pilots: the number of slots for which each pilot profile is transmitted.
        seed: a seed or a generator.

    Returns:
        The policy that the users then run, and the cost in pilot slots and messages.
    """
    scenario = load_scenario(scenario)
    check_whole("pilots", pilots)
    channel = scenario.game._channel
    users = scenario.num_users
    air = _Air(scenario, generator(seed))
    sent: Counter[str] = Counter()
    radios = [_Radio(user, users, channel.loads_of(user)) for user in range(users)]

    # Phase I: each user finds its best level, and the server measures the false alarms there.
    sent["inner limit"] += channel.servers.count
    for radio in radios:  # A radio knows its mean payoff, so one slot a level finds the best.
        for level in radio.allowed_levels(channel.servers.allow):
            air.pilot(radio.user, {radio: level}, 1)
            sent["level trials"] += 1
    false_alarms = np.zeros(users)
    for radio in radios:
        alone = {radio: radio.solo_level}
        false_alarms[radio.user] = air.pilot(radio.user, alone, pilots)
    sent["pilot profiles"] += users

    # Each user then tries every intrusion, and reports its column of b and its best payoff.
    columns = []
    for intruder in radios:
        distress = _measure_intrusions(air, intruder, radios, pilots, sent)
        columns.append(intruder.benefits(false_alarms, distress))
        sent["benefits"] += users - 1
    sent["distress estimates"] = sent["pilot profiles"]
    benefit = np.column_stack(columns)
    max_payoffs = np.array([radio.max_payoff for radio in radios])
    sent["best payoffs"] += users

    # Phase II: the server finds the target and broadcasts it.
    policy = None
    if eq.is_detectable(benefit):
        fines = eq.fines_of(benefit, scenario.margin)
        floors = eq.floors_of(false_alarms, fines)
        target = policy_target(scenario, max_payoffs, floors)
        sent["target"] += users
        # The joint policy lists every solo level, but each user plays only its own entry.
        levels = np.array([radio.solo_level for radio in radios])
        policy = IndexPolicy(levels, false_alarms, fines, target, scenario.discount)

    overhead = (users - 1) * sum(channel.num_levels) + users**2 + 1
    return Negotiation(policy, benefit, air.slots, dict(sent), overhead)
