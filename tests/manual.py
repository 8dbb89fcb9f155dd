"""The code blocks of the manual, for the tests that run them."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def blocks(page):
    """Each block's language and text, in order. `page` is relative to the repository's root."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def snippets(page, language):
    return [text for written_in, text in blocks(page) if written_in == language]
