"""Read the pages of the manual and their code blocks."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def recipes(page):
    """Each Python block, with the output that a text block directly below it shows, if any."""
    body = r"((?:(?!```).*\n)*)```"
    pattern = rf"^```python\n{body}(?:\n+```text\n{body})?"
    return re.findall(pattern, page.read_text("utf-8"), re.M)
