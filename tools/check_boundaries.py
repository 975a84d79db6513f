"""What import-linter cannot see.

That is private attributes of another package, strings that name a package higher up, and
crowded folders.
"""

import ast
import re
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
# From the lowest to the highest.
PACKAGES = ["specshare_env", "baselines/specshare_baselines", "training/specshare_training"]
MOST_FILES = 13
ENTRY_POINTS = ("entry_point", "vector_entry_point")


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def member_name(member):
    """What a statement in a class's body defines, or "" if it has no plain name."""
    if isinstance(member, ast.Assign):
        return getattr(member.targets[0], "id", "")
    if hasattr(member, "target"):
        return getattr(member.target, "id", "")
    return getattr(member, "name", "")


def private_names(tree):
    """The private attributes that a module's classes define, and those that it uses."""
    defined = set()
    used = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            for member in node.body:
                defined.add(member_name(member))
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            on_self = isinstance(node.value, ast.Name) and node.value.id == "self"
            if on_self and isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
            used.append((node, on_self))
    return defined, used


def foreign_private_attributes(trees):
    found = {}
    owned = {}
    for package, modules in trees.items():
        found[package] = {path: private_names(tree) for path, tree in modules.items()}
        owned[package] = set().union(*(names for names, _ in found[package].values()))

    for package, modules in found.items():
        others = set().union(*(owned[other] for other in PACKAGES if other != package))
        for path, (defined, used) in modules.items():
            for node, on_self in used:
                own = owned[package] if on_self else defined
                if node.attr in others - own:
                    yield f"{path}:{node.lineno}: {node.attr} is private to another package"


def may_name_the_baselines(file, tree):
    """The nodes that may point up: the ids' entry points."""
    allowed = set()
    if file == "specshare_env/_tasks/ids.py":
        for node in ast.walk(tree):
            if isinstance(node, ast.keyword) and node.arg in ENTRY_POINTS:
                allowed.update(ast.walk(node))
    return allowed


def strings_naming(name, tree):
    """The strings that hold `name` as a word, with docstrings and the parts of f-strings."""
    for node in ast.walk(tree):
        is_string = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_string and re.search(rf"\b{name}\b", node.value):
            yield node


def strings_that_point_up(root, trees):
    for height, package in enumerate(PACKAGES):
        higher_names = [Path(higher).name for higher in PACKAGES[height + 1 :]]
        for path, tree in trees[package].items():
            allowed = may_name_the_baselines(path.relative_to(root).as_posix(), tree)
            for name in higher_names:
                for node in strings_naming(name, tree):
                    if name == "specshare_baselines" and node in allowed:
                        continue
                    yield (
                        f"{path}:{node.lineno}: a string names {name}, which is higher up. "
                        "Move what is needed down, or have it passed in"
                    )


def crowded_folders(root, trees):
    files = [path for modules in trees.values() for path in modules]
    files += root.glob("tests/**/*.py")
    for folder, count in Counter(path.parent for path in files).items():
        if count > MOST_FILES:
            yield f"{folder}: {count} files, over {MOST_FILES}. Split it by topic"


def problems(root):
    trees = {}
    for package in PACKAGES:
        paths = (root / package).rglob("*.py")
        trees[package] = {path: ast.parse(path.read_text("utf-8")) for path in paths}
    yield from foreign_private_attributes(trees)
    yield from strings_that_point_up(root, trees)
    yield from crowded_folders(root, trees)


if __name__ == "__main__":
    checkout = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT
    sys.exit("\n".join(problems(checkout)) or 0)
