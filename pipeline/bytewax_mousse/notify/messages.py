"""Pages in words, and as the body of a webhook's message, which Slack accepts."""

import html
from collections import defaultdict
from collections.abc import Iterable

from bytewax_mousse.display.read_back import Json
from bytewax_mousse.display.sentences import LONGEST_NAME, sentence
from bytewax_mousse.notify.page_store import SHORT_ID, Page
from mousse_connectors.printable import safe

_GROUPS_SHOWN, _MEMBERS_SHOWN = 10, 3
_FIELDS = ("id", "topic", "entity", "state", "severity", "band", "muted")


def page_lines(pages: Iterable[Page], dashboard_url: str) -> list[str]:
    """A few lines for each of the worst groups, with those that are open first."""
    sections: defaultdict[tuple[str, str], list[Page]] = defaultdict(list)
    for page in sorted(pages, key=lambda page: (not page.is_active, -page.incident["severity"])):
        sections[page.group, "open" if page.is_active else _state(page)].append(page)
    ranked = list(sections.values())
    lines = [line for each in ranked[:_GROUPS_SHOWN] for line in _lines(each, dashboard_url)]
    hidden = sum(map(len, ranked[_GROUPS_SHOWN:]))
    return lines + [f"And {hidden:,} more."] * (hidden > 0)


def webhook_record(page: Page, is_short: bool) -> Json:
    incident = page.incident
    record = {name: incident[name] for name in _FIELDS}
    record |= {"group": page.group, "summary": sentence(incident)}
    if is_short:
        return record | {"entity": safe(record["entity"], LONGEST_NAME)}
    return record | {"cause": incident.get("cause"), "tags": dict(incident.get("tags") or ())}


def webhook_body(lines: list[str], **lists: list[Json]) -> Json:
    # Slack reads <, > and & even with `mrkdwn` off, and <!channel> would wake everyone.
    text = html.escape("\n".join(lines), quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "incidents": [], **lists}


def _lines(section: list[Page], dashboard_url: str) -> list[str]:
    worst = section[0]
    mark = f"[{(worst.incident['band'] if worst.is_active else _state(worst)).upper()}]"
    link = worst.link(dashboard_url) if worst.is_active else ""
    if len(section) == 1:
        return [f"{mark} {_with_id(worst)} {link}".strip()]
    part = "" if worst.is_active else f" {len(section):,} of"
    lines = [f"{mark}{part} {worst.title} {link}".strip()]
    lines += [f"    {_with_id(page)}" for page in section[:_MEMBERS_SHOWN]]
    more = len(section) - _MEMBERS_SHOWN
    return lines + [f"    and {more:,} more"] * (more > 0)


def _with_id(page: Page) -> str:
    """An open incident's id is what `mousse accept` takes."""
    name = f" (incident {safe(page.incident['id'][:SHORT_ID])})" if page.is_active else ""
    return sentence(page.incident) + name


def _state(page: Page) -> str:
    return "muted" if page.incident["state"] == "open" else str(page.incident["state"])
