"""The ids that Gymnasium knows.

Their opponents are the paper's policies, so the environments live in the package that
has those, which is imported only when one is made.
"""

import gymnasium

FAMILIES = ("Turns", "Overshoot", "Forgive", "Silence")
RUNGS = ("Easy", "Medium", "Hard")
_FIRST_NAMES = [family + rung for rung in RUNGS for family in FAMILIES]


def ladder_names(version: str) -> list[str]:
    """The twelve tasks of "v0" or "v1". Only the later ones have the version in their names."""
    return [name if version == "v0" else f"{name}-{version}" for name in _FIRST_NAMES]


# From each id to the name of its task.
LADDER = {
    f"SpecShare/{plain}-{version}": name
    for version in ("v0", "v1")
    for plain, name in zip(_FIRST_NAMES, ladder_names(version), strict=True)
}


def register_ids() -> None:
    gymnasium.register(
        "SpecShare/Deviator-v0",
        entry_point="specshare_baselines._play.deviator:registered_env",
        vector_entry_point="specshare_baselines:DeviatorVectorEnv",
    )
    for name, task in LADDER.items():
        gymnasium.register(
            name,
            entry_point="specshare_baselines._ladder.environments:registered_task",
            vector_entry_point="specshare_baselines._ladder.environments:TaskVectorEnv",
            kwargs={"task": task},
        )
