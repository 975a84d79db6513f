"""MkDocs hooks that add the README and the generated reference, and render equations as MathML.

The pages link to files throughout the checkout. Those files are copied into the site, and a link
to a missing file still fails the strict build.
"""

import html
import importlib
import inspect
import os
import posixpath
import re
from pathlib import Path

import typer
from latex2mathml.converter import convert
from mkdocs.structure.files import File

from specshare_training._cli import app

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
# The sections of the Python reference, and the module whose names each one lists.
SECTIONS = {
    "Scenarios and the game": "specshare_env",
    "`specshare_env.sharing_v0`": "specshare_env.sharing_v0",
    "Policies and audits": "specshare_baselines",
    "Training and benchmarks": "specshare_training",
    "`specshare.sb3`": "specshare_training.sb3",
}
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def python_page():
    lines = ["# Python API", "`import specshare` provides all of these names."]
    for title, name in SECTIONS.items():
        module = importlib.import_module(name)
        lines.append(f"## {title}")
        for member in module.__all__:
            thing = getattr(module, member)
            if isinstance(thing, tuple):
                lines += [f"### `{member}`", ", ".join(f"`{item}`" for item in thing)]
            elif not inspect.ismodule(thing) and member != "raw_env":
                path = f"{thing.__module__}.{thing.__name__}"
                options = f"      heading: {member}\n      toc_label: {member}"
                lines.append(f"::: {path}\n    options:\n{options}")
    return "\n\n".join(lines)


def command_page():
    lines = ["# Command line"]
    for name, command in typer.main.get_command(app).commands.items():
        rows = ["| Argument | Meaning | Default |", "|---|---|---|"]
        for option in (one for one in command.params if not getattr(one, "hidden", False)):
            shown = (
                option.opts[0] if option.opts[0].startswith("-") else option.metavar or option.name
            )
            default = "" if option.default is None or option.default is False else option.default
            rows.append(f"| `{shown}` | {option.help or ''} | {default} |")
        lines += [f"## `specshare {name}`", command.help, "\n".join(rows)]
    return "\n\n".join(lines)


def in_site(path):
    name = path.relative_to(ROOT).as_posix()
    if name.startswith("docs/"):
        return name.removeprefix("docs/")
    is_shown = path.suffix in (".html", ".png")
    return OUTSIDE.get(name, f"files/{name}" + ("" if is_shown else ".txt"))


def on_files(files, config):
    pages = {uri: (ROOT / name).read_text("utf-8") for name, uri in OUTSIDE.items()}
    pages |= {"reference/python.md": python_page(), "reference/commands.md": command_page()}
    for uri, content in pages.items():
        files.append(File.generated(config, uri, content=content))
    for page in (*(ROOT / name for name in OUTSIDE), *ROOT.glob("docs/**/*.md")):
        for target in LINK.findall(page.read_text("utf-8")):
            path = Path(os.path.normpath(page.parent / target))
            if path.is_file() and not files.get_file_from_path(in_site(path)):
                files.append(File.generated(config, in_site(path), abs_src_path=str(path)))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri.startswith("reference/"):
        return markdown
    uri = page.file.src_uri
    folder = ROOT if uri in OUTSIDE.values() else (ROOT / "docs" / uri).parent

    def relative(link):
        target = in_site(Path(os.path.normpath(folder / link[1])))
        return "](" + posixpath.relpath(target, posixpath.dirname(uri) or ".")

    return LINK.sub(relative, markdown)


def on_page_content(content, **_):
    """Convert equations to MathML, which browsers render without a script or a network."""

    def mathml(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    pattern = r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(pattern, mathml, content, flags=re.S)
