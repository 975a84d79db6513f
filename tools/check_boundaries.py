"""What import-linter cannot see.

That is strings that name a package higher up, and crowded folders.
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
    yield from strings_that_point_up(root, trees)
    yield from crowded_folders(root, trees)


if __name__ == "__main__":
    checkout = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT
    sys.exit("\n".join(problems(checkout)) or 0)
