"""The learners by name. `probe`, `train`, `sweep`, `benchmark` and `--help` all read this."""

from specshare_env._basics.errors import check_choice
from specshare_training._basics.extras import require
from specshare_training._learners import stock
from specshare_training._learners.base import Learner
from specshare_training._learners.recurrent.learners import RecurrentModel, RecurrentQ
from specshare_training._learners.replies.learner import BetterReply
from specshare_training._learners.tables.q_learning import QLearning
from specshare_training._learners.tables.with_model import Equilibrium, Lola
from specshare_training._learners.teams.learners import Hardened, TeamLearner
from specshare_training._learners.tree.learner import HistoryTree

LEARNERS: dict[str, Learner] = {
    "ppo": stock.Ppo(),
    "dqn": stock.Dqn(),
    "recurrent-ppo": stock.RecurrentPpo(),
    "history-tree": HistoryTree(),
    "recurrent-q": RecurrentQ(),
    "recurrent-model": RecurrentModel(),
    "independent-ppo": stock.IndependentPpo(),
    "shared-ppo": stock.SharedPpo(),
    "shared-recurrent-ppo": stock.SharedRecurrentPpo(),
    "q-learning": QLearning(),
    "better-reply": BetterReply(),
    "lola": Lola(),
    "equilibrium": Equilibrium(),
    "team": TeamLearner(),
    "hardened": Hardened(),
}


def learner_named(name: str) -> Learner:
    check_choice("learner", name, LEARNERS)
    return LEARNERS[name]


def learner_names(self_play: bool) -> list[str]:
    return [name for name, learner in LEARNERS.items() if learner.self_play == self_play]


def require_learner(name: str, self_play: bool | None = None) -> None:
    """Raise an error if the learner is of the wrong kind, or its extra is not installed."""
    if self_play is not None:
        check_choice("algo", name, learner_names(self_play))
    learner = learner_named(name)
    if learner.extra:
        same_kind = learner_names(learner.self_play)
        free = " or ".join(other for other in same_kind if not LEARNERS[other].extra)
        require(learner.extra, f"\nOr use a learner that needs no extra: --algo {free}.")
