"""The table [notify]: where `mousse notify` delivers."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct


class NotifySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where `mousse notify` delivers. A URL may hold `user:password@`."""

    alertmanager: Annotated[
        tuple[str, ...], Meta(description="The URL of every Alertmanager node.")
    ] = ()
    alertmanager_token: Annotated[str, Meta(description="A bearer token for those.")] = ""
    resend_seconds: Annotated[
        float,
        Meta(
            ge=1,
            le=600,
            description="How often open alerts are resent, in case Alertmanager restarted.",
        ),
    ] = 15
    webhook: Annotated[str, Meta(description="A URL that takes Slack's JSON.")] = ""
    webhook_token: Annotated[str, Meta(description="A bearer token for it.")] = ""
    webhook_band: Annotated[
        Literal["minor", "major", "critical"],
        Meta(description="The lowest severity that the webhook is told of."),
    ] = "minor"
    ca_file: Annotated[
        str, Meta(description="PEM certificates to trust, beside the usual authorities.")
    ] = ""
    cert_file: Annotated[str, Meta(description="A PEM client certificate.")] = ""
    key_file: Annotated[str, Meta(description="Its key, unless `cert_file` holds that too.")] = ""
    dashboard_url: Annotated[
        str, Meta(description="The dashboard's address, for links in alerts.")
    ] = ""
    metrics_port: Annotated[
        Annotated[int, Meta(ge=0, le=65_535)] | None,
        Meta(description="Serve the notifier's metrics here, at `metrics.host`."),
    ] = None

    def __post_init__(self) -> None:
        urls = [("alertmanager", url) for url in self.alertmanager]
        for name, url in (*urls, ("webhook", self.webhook), ("dashboard_url", self.dashboard_url)):
            if (url or name == "alertmanager") and not _is_url(url):
                raise ValueError(f"{name} must be a URL such as https://example.com:9093")
        for name in ("alertmanager_token", "webhook_token"):
            token = getattr(self, name).strip()
            if not (token.isascii() and token.isprintable()):
                raise ValueError(f"{name} must be one line of ASCII")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")

    def __repr__(self) -> str:
        """Any URL or token may be a secret."""
        return "NotifySettings(...)"

    def __rich_repr__(self) -> list[tuple[str, Any]]:
        return []


def _is_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        is_whole = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False
    return is_whole and text.isprintable() and " " not in text
