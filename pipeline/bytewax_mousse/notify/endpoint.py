"""One HTTP destination, with its TLS and credentials. No error holds a secret or a URL's path."""

import ssl
import time
from base64 import b64encode
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import msgspec
import urllib3
from urllib3.exceptions import HTTPError, ProtocolError, ReadTimeoutError

from bytewax_mousse.errors import UsageError
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.printable import safe

MOST_REQUESTS = 16  # At once, to one destination.

_CONNECT_SECONDS, _ANSWER_SECONDS = 5.0, 30.0
_LONGEST_PAUSE = 300
_BAD_BODY = {400, 413, 422}
# These are about the address, the login or the server, so another body would fare no better. A 403
# or a 500 may be either: a firewall or a faulty handler gives them for one body alone.
_OUTAGE = {*range(300, 400), 401, 404, 405, 407, 410, 429, 503}


class DeliveryError(Exception):
    """A delivery failed.

    `status` is that of the answer, or 0. `pause` is how many seconds the other side asked us to
    wait. `is_outage` means that it would take nothing else either.
    """

    def __init__(
        self, problem: str, status: int = 0, pause: float = 0, is_outage: bool = True
    ) -> None:
        super().__init__(problem)
        self.pause, self.is_outage = pause, is_outage
        self.blames_body = status in _BAD_BODY
        self.may_be_firewall = status == 503 and not pause  # Some block a body with this status.
        self.may_pass = status in (0, 408, 429) or status >= 500


class Endpoint:
    """Makes HTTP requests to one URL.

    It follows no redirect, which would turn a POST into a GET or pass the credentials on.
    """

    def __init__(self, url: str, token: str, settings: NotifySettings) -> None:
        parts = urlsplit(url)
        self.host = parts.netloc.rpartition("@")[2]
        self._url = parts._replace(netloc=self.host, fragment="")
        self._headers = {"Content-Type": "application/json"}
        if token.strip():
            self._headers["Authorization"] = f"Bearer {token.strip()}"
        elif parts.username:
            self._headers["Authorization"] = _basic(parts.username, parts.password)
        proxy = None if proxy_bypass(self.host) else getproxies().get(parts.scheme)
        self._pool = _pool(proxy, _tls(settings))
        self._clock_offset: float | None = None  # The server's time less our monotonic time.

    def now(self) -> datetime:
        """The server's time, up to a second early. Until it has answered, ours."""
        offset = self._clock_offset
        return datetime.fromtimestamp(
            time.time() if offset is None else time.monotonic() + offset, UTC
        )

    def call(
        self, method: str, path: str = "", body: object = None, seconds: float = 0, **query: str
    ) -> bytes:
        """`path` goes after the URL's own. `seconds` replaces the usual wait for an answer."""
        url = self._url._replace(path=self._url.path.rstrip("/") + path) if path else self._url
        options: dict[str, Any] = (
            {"fields": query} if body is None else {"body": msgspec.json.encode(body)}
        )
        options["timeout"] = urllib3.Timeout(
            connect=_CONNECT_SECONDS, read=seconds or _ANSWER_SECONDS
        )
        sent_at = time.monotonic()
        try:
            answer = self._pool.request(
                method, url.geturl(), headers=self._headers, redirect=False, **options
            )
        except HTTPError as error:
            # Some servers hang up on a body that is too large, and some hang on one.
            may_be_body = isinstance(error, ProtocolError | ReadTimeoutError)
            raise DeliveryError(_cause(error), is_outage=not may_be_body) from None
        self._read_clock(answer.headers.get("Date", ""), sent_at)
        if not 200 <= answer.status < 300:
            asked = answer.headers.get("Retry-After", "")
            pause = min(float(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0
            said = answer.data.decode(errors="replace").strip()
            # An error page may quote the path, which for a webhook is the secret.
            said = said.replace(url.path, "/...") if len(url.path) > 1 and not path else said
            problem = f"it answered {answer.status} {safe(said, 200)}".strip()
            is_outage = answer.status in _OUTAGE or pause > 0
            raise DeliveryError(problem, answer.status, pause, is_outage)
        return answer.data

    def _read_clock(self, date: str, sent_at: float) -> None:
        """`Date` is cut to whole seconds, so it gives a range. An offset within that is kept."""
        try:
            second = parsedate_to_datetime(date).replace(tzinfo=UTC).timestamp()  # Always GMT.
        except ValueError:
            return
        least, most = second - time.monotonic(), second + 1 - sent_at
        if self._clock_offset is None or not least <= self._clock_offset <= most:
            self._clock_offset = least


def _basic(user: str, password: str | None) -> str:
    login = unquote(f"{user}:{password or ''}")
    return f"Basic {b64encode(login.encode()).decode()}"


def _tls(settings: NotifySettings) -> ssl.SSLContext:
    context, name = ssl.create_default_context(), "ca_file"
    try:
        if settings.ca_file:
            context.load_verify_locations(settings.ca_file)
        name = "cert_file or key_file"
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file or None, password="")
    except OSError as error:
        raise UsageError(f"cannot use notify.{name}: {error.strerror}") from None
    return context


def _pool(proxy: str | None, tls: ssl.SSLContext) -> urllib3.PoolManager:
    options: dict[str, Any] = {"ssl_context": tls, "maxsize": MOST_REQUESTS, "retries": False}
    if not proxy:
        return urllib3.PoolManager(**options)
    via = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
    login = {"Proxy-Authorization": _basic(via.username, via.password)} if via.username else {}
    address = f"{via.scheme}://{via.netloc.rpartition('@')[2]}"
    return urllib3.ProxyManager(address, proxy_headers=login, **options)


def _cause(error: BaseException) -> str:
    """The message of the innermost error. The outer ones quote the URL, which may be secret."""
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see notify.ca_file"
    return safe(error, 200) if isinstance(error, OSError) else type(error).__name__
