"""The entry that a user writes: a function from a `Task` to a policy."""

import inspect
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from specshare_baselines._agents.declarations import declared, layers
from specshare_env import PublicPolicy, SpecShareError, SpecShareWarning
from specshare_env._arguments.teams import is_team
from specshare_env._tasks.specs import ObservationSpec, view_keywords
from specshare_training._basics.storage import json_text
from specshare_training._benchmark.jobs.budget import (
    KeptCount,
    charge_of,
    counting,
    declared_slots,
    is_over,
)
from specshare_training._benchmark.jobs.entries import learns_from, measure, under_rules
from specshare_training._benchmark.jobs.job import Step, Task
from specshare_training._benchmark.jobs.provenance import provenance, stamp
from specshare_training._benchmark.jobs.record import NOT_STATED, Record
from specshare_training._benchmark.jobs.references import file_of, import_reference
from specshare_training._benchmark.rules import SUITES
from specshare_training._learners.base import SAMPLES


def _checked_answer(player: Any, task: Task) -> Any:
    """Raise an error if the entry returned a policy for the other track."""
    for_one_user, for_all_users = SUITES[task.suite].track_names
    if task.user is not None:
        if isinstance(player, PublicPolicy | str | list | tuple | dict):
            raise SpecShareError(
                f"On the track {for_one_user}, an entry returns a function from observations to "
                f"levels, and this one returned a policy for all users. Pass --track "
                f"{for_all_users}, or return None unless task.user is None."
            )
        return player
    if isinstance(player, PublicPolicy | str) or is_team(player):
        return player

    expected = (
        f"On the track {for_all_users}, an entry returns a PublicPolicy for all users, or a list "
        f"with an agent for each, and this one did not. "
        f"If it plays one user, pass --track {for_one_user}, or return None where "
        "task.user is None."
    )
    try:
        made = player(task.scenario)  # A function from the scenario to a policy will do too.
    except Exception as error:
        raise SpecShareError(
            f"{expected} If it is meant to make a policy from the scenario, fix this: {error!r}"
        ) from error
    if not (isinstance(made, PublicPolicy) or is_team(made)):
        raise SpecShareError(expected)
    return made


def _declaration(factory: Any, player: Any = None) -> int | None:
    """The `slots_used` of the policy, or else of its factory."""
    by_factory = declared_slots(declared(factory, "slots_used"))
    by_player = declared_slots(declared(player, "slots_used"))
    if by_player is None and isinstance(player, list | tuple | dict):
        # A team's agents played the same slots.
        agents = player.values() if isinstance(player, dict) else player
        told = [declared_slots(declared(agent, "slots_used")) for agent in agents]
        by_player = max((slots for slots in told if slots is not None), default=None)
    return by_factory if by_player is None else by_player


def _own_files(function: Any) -> dict[str, str | None]:
    """Return the hashes of the files that define the function and its decorators."""
    files = []
    for layer in layers(function):
        with suppress(TypeError, OSError):  # It is built in, or was typed at a prompt.
            files.append(inspect.getfile(layer if inspect.isfunction(layer) else type(layer)))
    return {file: stamp(file) for file in files}


def _identity(function: Any) -> object:
    """Identify a function across runs, by its file, its name and its settings.

    A function from a notebook has no file, so it gets an identity that no saved job matches.
    """
    parts: list[object] = []
    for layer in layers(function):
        if inspect.isfunction(layer):
            if not stamp(layer.__code__.co_filename):
                return object()
            parts.append([layer.__qualname__, layer.__code__.co_firstlineno])
        elif isinstance(layer, partial):
            parts.append([layer.args, layer.keywords])
        elif not inspect.ismethod(layer):
            parts.append([type(layer).__qualname__, getattr(layer, "__dict__", None)])

    stamps = list(_own_files(function).values())
    return json_text([stamps, parts]) if any(stamps) else object()


@dataclass(frozen=True)
class Factory:
    """A user's function of a `Task`, or the `module:name` that a worker finds it under.

    Attributes:
        identity: stands for `factory` in a job's name.
    """

    factory: str | Callable[[Task], Any] = field(compare=False)
    identity: object
    view: ObservationSpec
    kept_count: KeptCount | None = None
    is_users: ClassVar[bool] = True

    @classmethod
    def of(cls, factory: str | Callable[[Task], Any], view: ObservationSpec) -> "Factory":
        if isinstance(factory, str):  # A reference means another file in another folder.
            return cls(factory, (factory, os.fspath(Path.cwd())), view)
        return cls(factory, _identity(factory), view)

    @property
    def name(self) -> str:
        if isinstance(self.factory, str):
            return Path(self.factory).name
        return str(declared(self.factory, "__name__") or type(self.factory).__name__)

    def load(self) -> Any:
        function = self.factory
        if isinstance(function, str):
            function = import_reference(function)
        if not callable(function):
            raise SpecShareError(f"{self.factory} must be a function that takes a Task.")
        _declaration(function)  # An invalid slots_used raises an error before any training.
        return function

    def describe(self) -> dict[str, Any]:
        return {"factory": self.name, **view_keywords(self.view)}

    def _files(self, function: Any) -> dict[str, str | None]:
        if not isinstance(self.factory, str):  # Those are a part of its `identity`.
            return {}
        named = file_of(self.factory)
        return _own_files(function) | ({named: stamp(named)} if named else {})

    def run(self, task: Task, trained: dict[str, bytes]) -> Step:
        task = replace(task, **view_keywords(self.view))
        function = self.load()
        files = self._files(function)  # Now, so that an edit during the job is noticed later.
        with counting(task.budget, self.kept_count) as count:
            player = function(replace(task, _count=count))
            if player is None:
                return Step(Record(), provenance=provenance(files))
            curve = sorted(count.curve.values())
            # The policy may play slots of its own meanwhile.
            answer = _checked_answer(player, task)
            record = measure(answer, task)

            given = declared(function, "given", str) or declared(player, "given", str)
            given = given or (SAMPLES if task.budget else NOT_STATED)
            declaration = _declaration(function, player)
            slots, slot_count = charge_of(count, declaration, learns_from(task, given))

        record = under_rules(record, task, given, slots, slot_count, answer)
        if record.is_over_budget and not is_over((slots or 0) - count.earlier, task.budget or 0):
            record = replace(record, earlier_slots=count.earlier)
            warnings.warn(
                "A job was started again, and the slots of its earlier starts count too, which "
                "puts it over the budget. If it keeps no checkpoint, run the command again with "
                "--reuse (reuse=True in Python). That repeats only such jobs, and counts afresh.",
                SpecShareWarning,
                stacklevel=1,
            )
        return Step(replace(record, curve=curve), provenance=provenance(files))
