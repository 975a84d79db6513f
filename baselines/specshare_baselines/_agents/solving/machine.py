"""A team of functional agents as one machine that is driven by the distress bits.

A *node* is the team's state just after the agents have stepped: their action probabilities for the
coming slot, their next memories, and what the next observation keeps of this one. A batch of nodes
is a matrix of bytes with one row for each node, so that it is compared and copied exactly.
"""

from collections.abc import Sequence

import numpy as np

from specshare_baselines._agents.errors import UnmeasurableTeamError
from specshare_baselines._agents.functional.purity import (
    SMALL_BATCH,
    differing_rows,
    side_effects,
)
from specshare_baselines._agents.functional.stepper import Stepped, Stepper, is_random
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array

_BATCH_SIZES = (SMALL_BATCH, 256, 2048)


def reads_its_sampled_action(who: str) -> UnmeasurableTeamError:
    return UnmeasurableTeamError(
        f"{who} samples its actions and also observes its own last action. Its memory is then "
        "private, so the team is not a public policy and no best response can be computed.",
        "Train without last_action, or play the most likely actions.",
    )


def _batch_size(count: int) -> int:
    """The size that wastes least on padding, without making many calls."""
    small, medium, large = _BATCH_SIZES
    if count <= 2 * small:
        return small
    return medium if count < large else large


class Machine:
    """Steps all users' agents together.

    Attributes:
        start: the node of the first slot, as a batch of one.
        has_memory: whether any agent has a state.
        samples: whether any agent has left an action to chance so far.
        steps: how many nodes have been computed.
    """

    def __init__(self, steppers: Sequence[Stepper]) -> None:
        self._steppers = steppers
        role = steppers[0].role
        self.game = role.game
        self.view = role.view
        self.has_memory = any(stepper.initial for stepper in steppers)
        self.samples = False
        self.steps = 0
        self._levels = max(self.game.num_levels)

        self._first_observation = np.repeat(role.observer().observe(), SMALL_BATCH, axis=0)
        self._first = [self._first_step(stepper) for stepper in steppers]
        self._dtype = self._layout()
        nodes = np.zeros((SMALL_BATCH, self._dtype.itemsize), np.uint8)
        for user, stepped in enumerate(self._first):
            self._store(self._fields(nodes), user, stepped)
        self.start = nodes[:1]

    def _first_step(self, stepper: Stepper) -> Stepped:
        return stepper(self._first_observation.copy(), stepper.start(SMALL_BATCH))

    def _layout(self) -> np.dtype[np.void]:
        fields: list[tuple[str, object, tuple[int, ...]]] = [
            ("probabilities", float, (len(self._steppers), self._levels)),
            ("phase", np.int32, ()),
            ("bits", np.int8, (self.view.bits - 1,)),
        ]
        self._leaf_names = []
        for user, stepped in enumerate(self._first):
            names = [f"memory {user} {place}" for place in range(len(stepped.state))]
            pairs = zip(names, stepped.state, strict=True)
            fields += [(name, leaf.dtype, leaf.shape[1:]) for name, leaf in pairs]
            self._leaf_names.append(names)
        return np.dtype(fields, align=True)

    def _fields(self, nodes: Array) -> Array:
        return nodes.view(self._dtype)[:, 0]

    def _store(self, fields: Array, user: int, stepped: Stepped) -> None:
        who = self._steppers[user].role.who
        play = stepped.play
        if play.ndim == 1:
            fields["probabilities"][np.arange(len(play)), user, play] = 1
        else:
            fields["probabilities"][:, user, : play.shape[1]] = play
            if is_random(play):
                self.samples = True
                if self.view.last_action:
                    raise reads_its_sampled_action(who)

        for name, leaf in zip(self._leaf_names[user], stepped.state, strict=True):
            stored = fields[name]
            stored[...] = leaf
            if leaf.dtype != stored.dtype and not np.array_equal(stored, leaf, equal_nan=True):
                raise SpecShareError(
                    f"{who} returned a state that changes its type from {stored.dtype} to "
                    f"{leaf.dtype}. Give initial_state the type {leaf.dtype}, and keep that type."
                )

    def advance(self, nodes: Array, distress: Array) -> Array:
        view = self.view
        before = self._fields(nodes)
        following = np.zeros_like(nodes)
        after = self._fields(following)

        public = np.zeros((len(nodes), view.bits + (view.clock or 0)), np.float32)
        public[:, 0] = 2.0 * distress - 1 if view.observation == "history" else distress
        public[:, 1 : view.bits] = before["bits"]
        after["bits"] = public[:, : view.bits - 1]
        if view.clock:
            after["phase"] = (before["phase"] + 1) % view.clock
            public[np.arange(len(nodes)), view.bits + after["phase"]] = 1

        for user, stepper in enumerate(self._steppers):
            if view.last_action:
                seen = np.hstack([public, before["probabilities"][:, user]], dtype=np.float32)
            else:
                seen = public.copy()
            state = [before[name].copy() for name in self._leaf_names[user]]
            self._store(after, user, stepper(seen, state))
        return following

    def children(self, nodes: Array) -> Array:
        """The next nodes: first all those after a quiet slot, then all those after distress."""
        count = len(nodes)
        children = np.empty((2 * count, nodes.shape[1]), np.uint8)
        done = 0
        while done < 2 * count:
            size = _batch_size(2 * count - done)
            rows = np.minimum(np.arange(done, done + size), 2 * count - 1)
            stepped = self.advance(nodes[rows % count], rows >= count)
            children[done : done + size] = stepped[: 2 * count - done]
            done += size
        self.steps += 2 * count
        return children

    def probabilities(self, nodes: Array) -> Array:
        """(nodes, users, levels)."""
        return np.asarray(self._fields(nodes)["probabilities"])

    def plays(self, nodes: Array) -> Array:
        """As a public policy gives them: levels (users, nodes), or (users, levels, nodes)."""
        probabilities = self.probabilities(nodes)
        if self.samples:
            return np.ascontiguousarray(np.moveaxis(probabilities, 0, -1))
        return np.asarray(probabilities.argmax(axis=2).T)

    def phases(self, nodes: Array) -> Array:
        return np.asarray(self._fields(nodes)["phase"])

    def memories(self, nodes: Array) -> list[Array]:
        """The window of bits and every leaf of every agent's state, each as (nodes, numbers)."""
        fields = self._fields(nodes)
        names = ["bits", *(name for names in self._leaf_names for name in names)]
        return [fields[name].reshape(len(nodes), -1) for name in names if fields[name].size]

    def check_unchanged(self) -> None:
        """A side effect may show only after many calls, so ask about the first slot again."""
        for stepper, first in zip(self._steppers, self._first, strict=True):
            if differing_rows(first, self._first_step(stepper)).any():
                raise side_effects(stepper.role.who)
