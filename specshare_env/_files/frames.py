"""Read a data frame or a series in the same way as the CSV file that it would write.

A frame's labels are known, so they are not inferred as in `layout.py`. Frames are recognised by
their methods, and pandas is never imported.
"""

from typing import Any, NamedTuple

from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_FILE_BYTES
from specshare_env._files.delimited import Row
from specshare_env._files.layout import Layout, labelled_layout
from specshare_env._files.numbers import clean


class _Axis(NamedTuple):
    labels: list[str]
    name: str  # With any level that is the same for all labels, such as a pivot table's quantity.


def is_frame(value: object) -> bool:
    return hasattr(value, "to_csv") and hasattr(value, "index")


def as_frame(value: Any) -> Any:
    """Check the size, and convert a series to a frame with one column."""
    if value.size > MAX_FILE_BYTES:
        raise ScenarioError(f"it has over {MAX_FILE_BYTES:,} cells. Keep only the table of gains.")
    if not value.size:
        raise ScenarioError("it is empty. Give a table of gains.")
    return value.to_frame() if value.ndim == 1 else value


def _is_default(axis: Any) -> bool:
    """Whether it is unnamed and counts from 0, as when no labels were given."""
    return not any(axis.names) and list(map(str, axis)) == list(map(str, range(len(axis))))


def _read_axis(axis: Any) -> _Axis:
    words = [str(name) for name in axis.names if name is not None]
    levels = []
    for at in range(axis.nlevels):
        levels.append([clean(str(label)) for label in axis.get_level_values(at)])
    varying = [level for level in levels if len(set(level)) > 1] or levels[-1:]
    words += [level[0] for level in levels if level and level not in varying]
    labels = [" ".join(parts) for parts in zip(*varying, strict=True)]
    return _Axis(labels, " ".join(words))


def labels_of(axis: Any) -> list[str]:
    """Return the labels of a frame's `index` or `columns` as text."""
    return _read_axis(axis).labels


def text_of(frame: Any) -> str:
    """Return the frame as CSV text, without default row or column numbers."""
    has_header = not _is_default(frame.columns) or any(frame.index.names)
    has_index = not _is_default(frame.index)
    return str(frame.to_csv(header=has_header, index=has_index, lineterminator="\n"))


def holds_a_file(frame: Any) -> bool:
    """Whether the cells include labels, as when a file was read with `header=None`."""
    has_text = any(dtype.kind == "O" for dtype in frame.dtypes)
    return has_text and _is_default(frame.index) and _is_default(frame.columns)


def layout_of(frame: Any, for_servers: bool) -> tuple[list[str], Layout]:
    """Return the frame's header and labels as lines of text, and the layout of its matrix."""
    down = _read_axis(frame.index)
    across = _read_axis(frame.columns)
    header = Row(line=1, cells=[down.name, *across.labels])
    body = []
    for at, values in enumerate(frame.itertuples(index=False, name=None)):
        cells = [clean(str(value)) for value in values]
        body.append(Row(line=at + 2, cells=[down.labels[at], *cells]))

    is_counted = not down.name and all(map(str.isdecimal, down.labels))
    layout = labelled_layout(header, body, is_counted, for_servers)
    heading = ",".join([across.name, *header.cells])
    return [heading, *layout.labels], layout._replace(across=across.name)
