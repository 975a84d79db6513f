"""The game in JAX. Importing this package needs no JAX; its modules do."""

from importlib.util import find_spec
from typing import Any

from specshare_env._basics.errors import SpecShareError
from specshare_env._tasks.specs import VIEW_KEYS

_NUMPY_KEYWORDS = ("rayleigh", "diagnostics", "render_mode")


def require_library(library: str) -> None:
    if find_spec(library) is None:
        raise SpecShareError(
            f"This environment needs {library}. Install it with: pip install {library}"
        )


def jax_keywords(keywords: dict[str, Any], *known: str) -> dict[str, Any]:
    """Return the keywords that JAX supports. A NumPy-only keyword raises an error if it is on."""
    taken = {*VIEW_KEYS, "max_cycles", *known}
    for key in keywords.keys() - taken:
        if keywords[key] or key not in _NUMPY_KEYWORDS:
            raise SpecShareError(
                f"The JAX environments do not take {key}. Remove it, or use a NumPy environment."
            )
    return {key: value for key, value in keywords.items() if key in taken}
