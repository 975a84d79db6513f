"""Turning whatever a user passes as an agent into one of the two kinds that we play."""

import inspect
from dataclasses import replace
from typing import Any, TypeAlias

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_baselines._agents.functional.model_steps import ModelStep
from specshare_baselines._agents.functional.policy_steps import policy_part
from specshare_baselines._agents.functional.stepper import Role, Stepper
from specshare_baselines._agents.hidden import HiddenAgent, check_callable, check_num_levels
from specshare_baselines._agents.models import (
    ModelLikeAgent,
    check_model,
    is_marked_as_shared,
    is_sb3_model,
)
from specshare_baselines._agents.policy_agent import PolicyAgent
from specshare_env._environments.observations import Observer
from specshare_env._tasks.specs import is_model

Member: TypeAlias = Stepper | HiddenAgent


def policy_agent_of(agent: Any) -> PolicyAgent | None:
    """The `PolicyAgent` that this is, or whose `act` this is."""
    owner = agent.__self__ if inspect.ismethod(agent) else agent
    if isinstance(owner, PolicyAgent) and type(owner).act is PolicyAgent.act:
        return owner
    return None


def _role_of_model(model: Any, role: Role, observer: Observer, takes_number: bool | None) -> Role:
    """Check the model. One network for all users may have the actions of the largest."""
    is_padded = getattr(model.action_space, "n", None) == role.most_actions
    count = role.most_actions if is_padded else role.num_levels
    check_model(model, observer, count, role.game.num_users, takes_number)
    return replace(role, equal_spaces=role.equal_spaces or is_marked_as_shared(model))


def member_of(agent: Any, role: Role, observer: Observer) -> Member:
    users = role.game.num_users
    if policy_agent := policy_agent_of(agent):
        agent = policy_part(policy_agent.policy, policy_agent.user)
    elif is_sb3_model(agent):
        agent = FunctionalAgent.from_model(agent)
    elif is_model(agent):
        role = _role_of_model(agent, role, observer, None)
        agent = ModelLikeAgent(agent, role.user, users)

    check_num_levels(agent, role)
    if not isinstance(agent, FunctionalAgent):
        check_callable(agent, role)
        return HiddenAgent(agent, role)

    step = agent.step
    if isinstance(step, ModelStep):
        role = _role_of_model(step.model, role, observer, step.takes_user_number)
        agent = FunctionalAgent(step.for_user(role.user, users), agent.initial_state)
    return Stepper(agent, role)
