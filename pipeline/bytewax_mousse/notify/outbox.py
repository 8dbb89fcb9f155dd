"""Posts notices in batches, so that one which a destination refuses holds up no other."""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, NamedTuple, TypeVar

from bytewax_mousse.notify.endpoint import MOST_REQUESTS, DeliveryError

log = logging.getLogger(__name__)

_BASE_BACKOFF, _LONGEST_BACKOFF = 0.5, 15
# Enough to halve a full batch down to one notice, and then to try a few more. After so many
# failures in a row, the destination probably refuses everything.
_MOST_FAILURES = 16
_TRIES_WHOLE = 3  # A short outage should not split a message.
_PATIENCE_SECONDS = 2.0  # A request that takes longer goes on in the background.
_PARTS_AFTER_TIMEOUT = 4  # Each round takes a whole timeout, so halving would be slow.

Key = TypeVar("Key", bound=Hashable)


def backoff(failures: int) -> float:
    """The seconds to wait after so many failures in a row."""
    return min(_BASE_BACKOFF * 2.0 ** min(failures, 8), _LONGEST_BACKOFF)


class Request(NamedTuple):
    """`send` runs on a thread of its own. If it succeeds, `taken` runs on the outbox's."""

    send: Callable[[], object]
    taken: Callable[[], None]


@dataclass(slots=True)
class _Retry:
    tries: int = 0
    refusals: int = 0  # Of this notice alone. With none, it only was in a batch that failed.
    at: float = 0.0
    problem: str = ""
    largest_batch: int | None = None
    is_short: bool = False


class Outbox(Generic[Key]):
    """Sends the notices of one destination, which are known by their keys.

    A batch that is refused is halved until it is taken. A notice that is refused alone is tried in
    a short form. If that is refused too, it is logged, and from then on retried behind all others.

    A request that is not answered soon is left to go on in the background, and the outbox is busy
    until `collect` has found its result. `request` makes the request for some notices, in the short
    form if its second argument is true.
    """

    def __init__(
        self,
        name: str,
        largest_batch: int,
        request: Callable[[list[Key], bool], Request],
        describe: Callable[[Key], str],
    ) -> None:
        self._name, self._request, self._describe = name, request, describe
        self._largest_batch = self._batch = largest_batch
        self._retries: dict[Key, _Retry] = {}
        self._unanswered: dict[Future[object], tuple[list[Key], Request]] = {}
        self._late_failures: list[tuple[list[Key], DeliveryError]] = []

    @property
    def is_busy(self) -> bool:
        return bool(self._unanswered)

    def collect(self) -> None:
        """Take the answers that have come late. Call it before working out what is waiting."""
        for future in [each for each in self._unanswered if each.done()]:
            batch, request = self._unanswered.pop(future)
            try:
                self._conclude(future, batch, request)
            except DeliveryError as error:
                self._late_failures.append((batch, error))

    def send(self, keys: Sequence[Key]) -> None:
        """Send all that is waiting, most urgent first. Raises `DeliveryError` if any has failed."""
        failures, self._late_failures, waiting = self._late_failures, [], set(keys)
        for batch, error in failures:
            self._failed_late([key for key in batch if key in waiting], error)
        self._retries = {key: self._retries[key] for key in keys if key in self._retries}
        under_way = {key for batch, _ in self._unanswered.values() for key in batch}
        keys, now = [key for key in keys if key not in under_way], time.monotonic()
        due = [key for key in keys if key in self._retries and self._retries[key].at <= now]
        due.sort(key=lambda key: self._retries[key].at)
        queues = [[key for key in keys if key not in self._retries]]
        queues += [list(queue) for _, queue in groupby(due, self._was_refused)]
        for queue in queues:
            self._drain(queue)
        if problems := [retry.problem for retry in self._retries.values() if retry.refusals]:
            raise DeliveryError(f"{problems[0]} ({len(problems):,} refused)", is_outage=False)
        if failures:
            raise failures[0][1]

    def _was_refused(self, key: Key) -> bool:
        return key in self._retries and self._retries[key].refusals > 0

    def _drain(self, queue: list[Key]) -> None:
        failures = 0
        # Retries may take only half of the requests, so that a new notice always finds one free.
        most = MOST_REQUESTS // 2 if queue and queue[0] in self._retries else MOST_REQUESTS
        while queue and len(self._unanswered) < most:
            batch = queue[: self._batch][: self._retries.get(queue[0], _Retry()).largest_batch]
            try:
                self._try(batch)
            except DeliveryError as error:
                # Each new notice gets its turn if the answers blame the notices themselves.
                failures += not error.blames_body or self._was_refused(batch[0])
                for key in batch:
                    self._retries.setdefault(key, _Retry()).tries += 1
                is_blocked = error.may_be_firewall and self._retries[batch[0]].tries > _TRIES_WHOLE
                if error.is_outage and not is_blocked:
                    raise  # The size is kept, or a rate limit would undo the halving each time.
                if len(batch) == 1:
                    self._set_aside(queue.pop(0), error)
                self._batch = (len(batch) + 1) // 2
                if failures == _MOST_FAILURES:
                    self._batch = self._largest_batch
                    raise
            else:
                del queue[: len(batch)]
                failures, self._batch = 0, min(2 * self._batch, self._largest_batch)
            if not queue:
                self._batch = self._largest_batch

    def _try(self, batch: list[Key]) -> None:
        try:
            self._post(batch, len(batch) == 1 and self._retries.get(batch[0], _Retry()).is_short)
        except DeliveryError as error:
            # A single 500 may be chance, and is no reason to leave anything out.
            is_suspect = error.blames_body or self._was_refused(batch[0])
            if len(batch) > 1 or error.is_outage or not is_suspect:
                raise
            notice = self._describe(batch[0])
            if self._post(batch, True):
                log.warning(
                    "%s took only a short form of '%s', because %s", self._name, notice, error
                )

    def _post(self, batch: list[Key], is_short: bool) -> bool:
        """Returns whether it has been answered yet."""
        request, future = self._request(batch, is_short), Future[object]()

        def run() -> None:
            try:
                future.set_result(request.send())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()  # A pool's threads would delay the exit.
        if not wait([future], _PATIENCE_SECONDS).done:
            self._unanswered[future] = batch, request
            return False
        self._conclude(future, batch, request)
        return True

    def _conclude(self, future: Future[object], batch: list[Key], request: Request) -> None:
        future.result()
        request.taken()
        for key in batch:
            self._retries.pop(key, None)

    def _failed_late(self, batch: list[Key], error: DeliveryError) -> None:
        """Other batches have gone since, so each notice has to remember how to be tried next."""
        for key in batch:
            retry = self._retries.setdefault(key, _Retry())
            retry.tries += 1
            if error.is_outage:
                continue
            retry.largest_batch = -(-len(batch) // _PARTS_AFTER_TIMEOUT)
            if len(batch) == 1:
                retry.is_short = not retry.is_short
                self._set_aside(key, error)

    def _set_aside(self, key: Key, error: DeliveryError) -> None:
        retry = self._retries[key]
        if not retry.refusals:
            log.error("%s refused '%s': %s", self._name, self._describe(key), error)
        retry.refusals += 1
        retry.at, retry.problem = time.monotonic() + backoff(retry.refusals), str(error)
