"""Read TOML, YAML and JSON files as plain dicts. Repeated keys and huge files raise an error."""

import json
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_NESTING, MAX_VALUES
from specshare_env._files.text import read_text

_TOO_DEEP = f"it nests deeper than the limit of {MAX_NESTING}. Flatten it"
_TOO_MANY = f"it holds over {MAX_VALUES:,} values once aliases are expanded. Remove some"
_YAML_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_YAML_TAGS = {f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "seq", "map")}
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


class _Open(NamedTuple):
    """A YAML list or mapping that is still being parsed."""

    start: Any  # The event that opened it.
    items: list[Any]  # A mapping's keys and values alternate.


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ValueError(f"a key must be a string, not {key!r:.60}")
        if key in result:
            raise ValueError(f"the key {key!r} appears twice. Keep one")
        result[key] = value
    return result


def _scalar(event: yaml.ScalarEvent) -> Any:
    is_quoted = bool(event.style)
    if is_quoted:
        return event.value
    return _YAML_WORDS.get(event.value.lower(), event.value)


def _finished(collection: _Open) -> Any:
    if not isinstance(collection.start, yaml.MappingStartEvent):
        return collection.items
    keys = collection.items[::2]
    values = collection.items[1::2]
    return _unique(zip(keys, values, strict=True))


def _parse_yaml(text: str) -> Any:
    """Build plain data from the parser's events, so that no tag constructs an object.

    Numbers stay text for `to_number`: YAML 1.1 would read 1e-9 as a word, and 010 as eight.
    """
    root = _Open(start=None, items=[])  # Its items are the file's documents.
    stack = [root]
    anchors: dict[str, Any] = {}  # "&name" marks a value, and the alias "*name" repeats it.

    def add(value: Any, anchor: str | None = None) -> None:
        if anchor:
            anchors[anchor] = value
        stack[-1].items.append(value)

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    events: Iterable[Any] = yaml.parse(text, Loader=loader)
    for count, event in enumerate(events):
        line = f"line {event.start_mark.line + 1}"
        if count > 2 * MAX_VALUES:
            raise ValueError(_TOO_MANY)
        tag = getattr(event, "tag", None)
        if tag is not None and tag not in _YAML_TAGS:
            raise ValueError(f"{line}: the tag {tag} is not supported. Write plain values")

        if isinstance(event, yaml.ScalarEvent):
            add(_scalar(event), event.anchor)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise ValueError(
                    f"{line}: the alias *{event.anchor} is used before its anchor is defined"
                )
            add(anchors[event.anchor])
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append(_Open(start=event, items=[]))
            if len(stack) > MAX_NESTING + 1:
                raise ValueError(_TOO_DEEP)
        elif isinstance(event, yaml.CollectionEndEvent):
            collection = stack.pop()
            add(_finished(collection), collection.start.anchor)

    documents = [document for document in root.items if document is not None]
    if len(documents) > 1:
        raise ValueError("it holds several documents. Keep one in each file")
    return documents[0] if documents else None


def _check_size(document: Any) -> None:
    """Count the values level by level, so that nested aliases are rejected before they expand."""
    layer = [document]
    total = 0
    for _ in range(MAX_NESTING + 1):
        nested = [item for item in layer if isinstance(item, dict | list)]
        total += sum(map(len, nested))
        if total > MAX_VALUES:
            raise ValueError(_TOO_MANY)
        layer = []
        for item in nested:
            layer.extend(item.values() if isinstance(item, dict) else item)
    if layer:
        raise ValueError(_TOO_DEEP)


def _parse_toml(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time over a long dotted key, so look at those first.
    for line in text.splitlines():
        start = line.split("#")[0].split("=")[0]
        if "," not in start and start.count(".") > 8 * MAX_NESTING:
            raise ValueError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        _, found, place = str(error).partition("(at line ")
        if not found:
            raise
        number, _, _ = place.partition(",")
        line = text.split("\n")[int(number) - 1].strip()
        repeated = "overwrite" in str(error) or "twice" in str(error)
        advice = "The key appears twice; keep one" if repeated else "Fix that line"
        raise ValueError(f"{error}: {line:.80}. {advice}") from None


def _parse(text: str, suffix: str) -> Any:
    if suffix == ".json":
        return json.loads(text, object_pairs_hook=_unique)
    if suffix == ".toml":
        return _parse_toml(text)
    return _parse_yaml(text)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())


def read_document(path: Path) -> dict[str, Any]:
    """Return the keys of a scenario file. The suffix selects the format."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".yaml", ".yml", ".json"):
        raise ScenarioError(
            f"{path}: cannot read {suffix!r} files. Use .toml, .yaml or .json, or a table in CSV."
        )

    text = read_text(path, legacy="utf-8")
    try:
        document = _parse(text, suffix)
        _check_size(document)
        # A comment may hold anything, so it is the document that counts.
        if _UNDECODED in text and _UNDECODED in repr(document):
            raise ValueError("a name in it is in an unknown encoding. Save the file as UTF-8")
    except RecursionError:
        raise ScenarioError(f"{path}: {_TOO_DEEP}.") from None
    except json.JSONDecodeError as error:
        raise ScenarioError(
            f"{path}: not valid JSON: {error}. JSON allows no comments, trailing commas or "
            "single quotes."
        ) from None
    except (ValueError, yaml.YAMLError) as error:
        raise ScenarioError(f"{path}: {_one_line(error)}.") from None
    if not isinstance(document, dict) or not document:
        raise ScenarioError(
            f"{path}: the file holds no keys. Write keys and values, such as gains."
        )
    return document


def parse_value(text: str) -> Any:
    """Parse a command-line value in YAML's flow style, such as 0.8, [1, 2] or {a: 1}."""
    try:
        value = _parse_yaml(text)
        _check_size(value)
    except (ValueError, yaml.YAMLError) as error:
        raise ScenarioError(f"Cannot read {text!r:.80}: {_one_line(error)}.") from None
    return value
