"""What import-linter cannot see: private attributes of another package, and crowded folders."""

import ast
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ["specshare_env", "baselines/specshare_baselines", "training/specshare_training"]
MOST_FILES = 13


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_names(tree):
    """The private attributes that a module's classes define, and those that it uses."""
    defined, used = set(), []
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            for member in node.body:
                target = getattr(member, "target", None) or getattr(member, "targets", [member])[0]
                defined.add(getattr(target, "name", getattr(target, "id", "")))
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            on_self = isinstance(node.value, ast.Name) and node.value.id == "self"
            if on_self and isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
            used.append((node, on_self))
    return defined, used


def problems(root):
    found = {
        package: {
            path: private_names(ast.parse(path.read_text("utf-8")))
            for path in (root / package).rglob("*.py")
        }
        for package in PACKAGES
    }
    owned = {p: set().union(*(names for names, _ in found[p].values())) for p in PACKAGES}
    for package, modules in found.items():
        others = set().union(*(owned[other] for other in PACKAGES if other != package))
        for path, (defined, used) in modules.items():
            for node, on_self in used:
                if node.attr in others - (owned[package] if on_self else defined):
                    yield f"{path}:{node.lineno}: {node.attr} is private to another package"
    files = [*(path for modules in found.values() for path in modules), *root.glob("tests/**/*.py")]
    for folder, count in Counter(path.parent for path in files).items():
        if count > MOST_FILES:
            yield f"{folder}: {count} files, over {MOST_FILES}. Split it by topic"


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT)) or 0)
