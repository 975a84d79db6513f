"""`Game`: the stage game under its public name, which takes a scenario in any spelling."""

from specshare_env._game.stage import StageGame
from specshare_env._loading.sources import ScenarioLike, load_scenario


class _AnyStageGame(type):
    def __instancecheck__(cls, instance: object) -> bool:
        """`scenario.game` is built below this module, and is a `Game` all the same."""
        if cls is Game:
            return isinstance(instance, StageGame)
        return super().__instancecheck__(instance)


class Game(StageGame, metaclass=_AnyStageGame):
    __doc__ = StageGame.__doc__

    def __init__(self, scenario: ScenarioLike) -> None:
        super().__init__(load_scenario(scenario))
