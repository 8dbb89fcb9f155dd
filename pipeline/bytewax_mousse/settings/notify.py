"""The table [notify]: what `mousse notify` pages for, and where it delivers."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from bytewax_mousse.settings.durations import duration

_DAY_MS = 86_400_000


class NotifySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What `mousse notify` pages for, and where. A URL may hold `user:password@`."""

    wait: Annotated[
        str | None,
        Meta(
            description="How long after its onset an incident must still be open to page, such as "
            "`15m`. If unset, it pages at once."
        ),
    ] = None
    pages_per_day: Annotated[
        Annotated[float, Meta(ge=0.01, le=10_000)] | None,
        Meta(
            description="How many pages a day the whole fleet should send. The notifier sets a bar "
            "on severity to match. If unset, there is no bar."
        ),
    ] = None
    urgent_severity: Annotated[
        Annotated[float, Meta(gt=0, le=1000)] | None,
        Meta(description="A severity that pages at once, despite `wait` and `pages_per_day`."),
    ] = None
    digest_every: Annotated[
        str,
        Meta(description="How often the incidents that did not page are sent as one digest."),
    ] = "1h"
    digest_webhook: Annotated[
        str,
        Meta(
            description="The URL of a webhook for the digests. If unset, they go where the pages "
            "go."
        ),
    ] = ""
    labels: Annotated[
        tuple[str, ...],
        Meta(
            description="Patterns of the incidents' tags that become labels of their alerts. If "
            "unset, they are those in `incidents.tags`."
        ),
    ] = ()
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
    webhook_records: Annotated[
        Annotated[int, Meta(ge=0)] | None,
        Meta(
            description="The most incidents that a webhook's message lists as records, beside its "
            "text. Set it to 0 for a chat, which shows only the text. If unset, all are listed."
        ),
    ] = None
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
        urls += [
            (name, getattr(self, name)) for name in ("webhook", "digest_webhook", "dashboard_url")
        ]
        for name, url in urls:
            if (url or name == "alertmanager") and not _is_url(url):
                raise ValueError(f"{name} must be a URL such as https://example.com:9093")
        for name in ("alertmanager_token", "webhook_token"):
            token = getattr(self, name).strip()
            if not (token.isascii() and token.isprintable()):
                raise ValueError(f"{name} must be one line of ASCII")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        self.milliseconds("wait")
        if not 1000 <= self.milliseconds("digest_every") <= _DAY_MS:
            raise ValueError("digest_every must be from 1s to 1d")

    @property
    def chooses(self) -> bool:
        """Whether any incident can be held back."""
        return bool(self.milliseconds("wait") or self.pages_per_day)

    def milliseconds(self, setting: str) -> int:
        """The duration that the named setting holds, or 0 if it is unset."""
        return duration(setting, getattr(self, setting)) // 10**6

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
