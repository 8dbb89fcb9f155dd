"""The table [notify]: where `mousse notify` delivers."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct


class NotifySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where `mousse notify` delivers. A URL may hold `user:password@`."""

    alertmanager: Annotated[
        tuple[str, ...],
        Meta(description="The URL of each Alertmanager node."),
    ] = ()
    alertmanager_token: Annotated[
        str,
        Meta(description="A bearer token to send to Alertmanager."),
    ] = ""
    resend_seconds: Annotated[
        float,
        Meta(
            ge=1,
            le=600,
            description="How often open alerts are sent again, in case Alertmanager has restarted.",
        ),
    ] = 15
    webhook: Annotated[
        str,
        Meta(description="The URL of a webhook that accepts Slack's JSON."),
    ] = ""
    webhook_token: Annotated[
        str,
        Meta(description="A bearer token to send to the webhook."),
    ] = ""
    webhook_band: Annotated[
        Literal["minor", "major", "critical"],
        Meta(description="The lowest severity band that is posted to the webhook."),
    ] = "minor"
    ca_file: Annotated[
        str,
        Meta(
            description="A PEM file of certificates to trust, in addition to the usual authorities."
        ),
    ] = ""
    cert_file: Annotated[
        str,
        Meta(description="A PEM file with a client certificate."),
    ] = ""
    key_file: Annotated[
        str,
        Meta(
            description="A PEM file with the client certificate's key, if `cert_file` does not "
            "hold it."
        ),
    ] = ""
    dashboard_url: Annotated[
        str,
        Meta(description="The address of the dashboard, for links in alerts."),
    ] = ""
    metrics_port: Annotated[
        Annotated[int, Meta(ge=0, le=65_535)] | None,
        Meta(
            description="The port on which the notifier serves its metrics, at `metrics.host`. "
            "If unset, it serves none."
        ),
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
