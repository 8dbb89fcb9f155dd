"""Puts a page together as one HTML document that loads nothing from anywhere."""

import base64
import hashlib
import html
from importlib.resources import files
from string import Template
from typing import Literal

import msgspec

_STYLES = ("layout.css", "details.css")
_SHARED_SCRIPTS = (
    "format.js",
    "time.js",
    "dom.js",
    "frame.js",
    "charts.js",
    "timeline.js",
    "close_up.js",
    "change.js",
    "incident.js",
    "rejects.js",
    "entity.js",
)
_OWN_SCRIPTS = {"report": ("metric.js", "score.js", "report.js"), "dashboard": ("dashboard.js",)}


def render(page: Literal["report", "dashboard"], title: str, data: object = None) -> bytes:
    """The document, with `data` as JSON for the page's script. NaN and infinities become null."""
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    script = _static(*_SHARED_SCRIPTS, *_OWN_SCRIPTS[page])
    # Only these two scripts may run, even if a user's text should ever be taken for markup.
    policy = (
        f"default-src 'none'; script-src {_digest(plotly)} {_digest(script)}; "
        "style-src 'unsafe-inline'; img-src data: blob:; connect-src 'self'; base-uri 'none'"
    )
    document = Template(_static("page.html")).substitute(
        title=html.escape(title),
        policy=policy,
        style=_static(*_STYLES),
        data=msgspec.json.encode(data).decode().replace("<", r"\u003c"),
        plotly=plotly,
        script=script,
    )
    return document.encode(errors="replace")


def _static(*names: str) -> str:
    folder = files(__package__) / "static"
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in names)


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
