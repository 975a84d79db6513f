"""Arguments that several commands share, and their meaning."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias, cast, get_args

from typer import Argument, Option

from specshare_baselines import POLICIES, FinitePolicy
from specshare_baselines._policies.named import PolicyLike
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._files.documents import parse_value
from specshare_env._files.numbers import to_number
from specshare_env._loading.sources import load_source
from specshare_env._tasks.specs import GameSpec
from specshare_training._benchmark.jobs.references import import_reference, is_reference
from specshare_training._cli.output import reserve_stdout
from specshare_training._learners.registry import LEARNERS, learner_names
from specshare_training._probe_and_train.run_folder import load_run

Command: TypeAlias = Callable[..., None]

_LONGEST_NAME = 200
_PLACEHOLDERS = {"bool": "", "int": "N", "float": "X", "Path": "PATH"}
SCENARIO_HELP = (
    "A preset (see `specshare scenarios`), a TOML, YAML or JSON file, a gain table, or a task's "
    "id, such as SpecShare/TurnsEasy-v1."
)
_POLICY_HELP = (
    f"{', '.join(POLICIES)}, punish-forgive:L, quiet-turns:L, a saved policy's .json, a run of "
    "`train`, or module:name of a team or of a function from the scenario to a policy. "
    "The default is index, or the task's opponents."
)

ScenarioArgument = Annotated[str, Argument(metavar="SCENARIO", help=SCENARIO_HELP)]
Json = Annotated[bool, Option("--json", help="Print one JSON object.", callback=reserve_stdout)]
Seed = Annotated[int, Option(min=0, help="The random seed.")]
UnusedSeed = Annotated[int, Option("--seed", hidden=True)]  # Every command accepts --seed.
Seeds = Annotated[int, Option(min=1, help="How many seeds to run, counting from --seed.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in discount=0.8."),
]
Policy = Annotated[str | None, Option(help=_POLICY_HELP)]
Episodes = Annotated[
    int | None,
    Option(min=2, help="Evaluation episodes. By default 8,192, or fewer if they are long."),
]
_STEPS_HELP = "Time slots of training, or gradient steps for a model-based learner."
Steps = Annotated[int | None, Option(min=1, help=_STEPS_HELP)]


def _learners(self_play: bool, first: str = "") -> Any:
    """An option whose help describes each learner of one kind."""
    lines = [f"{name}: {LEARNERS[name].about}" for name in learner_names(self_play)]
    return Option(help=f"{first}{'; '.join(lines)}.")


Deviators = Annotated[
    list[str] | None, _learners(self_play=False, first="May be repeated. The default is ppo. ")
]
SelfPlay = Annotated[str, _learners(self_play=True)]
LastAction = Annotated[
    bool | None,
    Option("--last-action/--no-last-action", help="Let each agent observe its previous action."),
]
Mishear = Annotated[
    float, Option(help="The probability that a user hears a signal wrongly, up to 0.5.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing results.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler (the dask extra).")
]
Out = Annotated[Path | None, Option(help="A folder for the results. By default under results/.")]
Workers = Annotated[
    int | None, Option(min=1, help="The number of local processes. By default one per core.")
]


@dataclass(frozen=True)
class Running:
    """What the commands that run many jobs share."""

    out: Out = None
    workers: Workers = None
    scheduler: Scheduler = None
    overwrite: Overwrite = False
    json: Json = False

    def keywords(self, name: str) -> dict[str, Any]:
        """For the study's function. Without `--out`, its folder is results/`name`."""
        keywords = dict(vars(self))
        keywords["out"] = self.out or Path("results", name)
        del keywords["json"]
        return keywords


def with_options(group: type) -> Callable[[Command], Command]:
    """Give a command each field of a dataclass as an option. It receives them as `options`."""

    def decorate(command: Command) -> Command:
        shared = inspect.signature(group).parameters
        own = dict(inspect.signature(command).parameters)
        del own["options"]
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for parameter in (*own.values(), *shared.values())
        ]

        @functools.wraps(command)
        def spread(**given: Any) -> None:
            options = group(**{name: given.pop(name) for name in shared})
            command(options=options, **given)

        # Typer reads a command's options from these two.
        spread.__annotations__ = {p.name: p.annotation for p in parameters}
        spread.__dict__["__signature__"] = inspect.Signature(parameters)
        return spread

    return decorate


def with_placeholders(command: Command) -> Command:
    """Let its help show what a person types for each value, in place of Python's type."""
    for name, parameter in inspect.signature(command).parameters.items():
        kind, info = get_args(parameter.annotation)
        if info.metavar is None:
            is_option = hasattr(info, "prompt")  # An argument has none.
            info.metavar = _placeholder(kind) if is_option else name.upper()
    return command


def _placeholder(kind: object) -> str:
    for type_name, placeholder in _PLACEHOLDERS.items():
        if type_name in str(kind):
            return placeholder
    return "NAME"


def assignments(items: list[str] | None) -> dict[str, Any]:
    result = {}
    for item in items or ():
        key, equals, text = item.partition("=")
        if not equals or key in result:
            raise SpecShareError(f"Write {item!r} as KEY=VALUE, and each key once.")
        result[key] = parse_value(text)
    return result


def listed(text: str, option: str) -> list[float]:
    try:
        return [to_number(part) for part in text.replace(",", " ").split()]
    except ValueError as error:
        raise SpecShareError(f"{option} takes numbers with commas between: {error}.") from None


def source_from(text: str | Scenario, changes: list[str] | None) -> Scenario | GameSpec:
    """All that SCENARIO brings, such as a task's user and opponents, with `--set` applied."""
    source = load_source(text)
    scenario = load_scenario(source)
    if changes:
        name = f"{scenario.name} with {', '.join(changes)}"[:_LONGEST_NAME]
        scenario = scenario.replace(**{"name": name, **assignments(changes)})
    return replace(source, scenario=scenario) if isinstance(source, GameSpec) else scenario


def scenario_from(text: str | Scenario, changes: list[str] | None) -> Scenario:
    return load_scenario(source_from(text, changes))


def policy_from(text: str, scenario: Scenario) -> PolicyLike:
    """A name stays a name. A reference is imported, and a file or a run folder loaded."""
    if is_reference(text):
        return cast(PolicyLike, import_reference(text))
    if Path(text).suffix.lower() == ".json":
        return FinitePolicy.load(text)
    if text in POLICIES or not Path(text).is_dir():
        return text

    run = load_run(text)
    trained_levels = run.scenario.game.num_levels
    levels = scenario.game.num_levels
    if trained_levels != levels:
        raise SpecShareError(
            f"{text} was trained with {trained_levels} levels a user, and "
            f"{scenario.name} has {levels}. Use {Path(text, 'scenario.json')}."
        )
    return cast(PolicyLike, run._learned_players)  # A team is played by its real networks.
