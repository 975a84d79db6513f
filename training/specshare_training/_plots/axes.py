"""What all our plots share. Figures are built without pyplot, so they need no screen."""

import io
import warnings
from pathlib import Path
from typing import Any

from specshare_baselines._basics.files import refuse_existing, write_file
from specshare_env import SpecShareError

_FORMATS = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 130
MARKERS = "osD^vP*X<>"


def panels(rows: int, columns: int, width: float, height: float) -> tuple[Any, Any]:
    """A figure and its (rows, columns) array of axes."""
    from matplotlib.figure import Figure  # Too slow to import with every command.

    figure = Figure(figsize=(width, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def literal(text: str) -> str:
    """A user's text, which Matplotlib must neither read as mathematics nor hide from a legend."""
    escaped = text.replace("$", r"\$")
    if text.startswith("_"):
        return "\N{ZERO WIDTH SPACE}" + escaped
    return escaped


def shared_legend(figure: Any, columns: int = 4) -> None:
    """One legend under all panels, with each label once."""
    by_label = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        for handle, label in zip(handles, labels, strict=True):
            by_label[label] = handle
    figure.legend(
        by_label.values(),
        by_label.keys(),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )


def check_image_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise SpecShareError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}.")
    refuse_existing([path], overwrite)


def image_bytes(figure: Any, file_format: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=file_format, dpi=_DOTS_PER_INCH)
    return buffer.getvalue()


def save_figure(figure: Any, path: Path) -> None:
    file_format = path.suffix.lower().removeprefix(".")
    write_file(path, image_bytes(figure, file_format))
