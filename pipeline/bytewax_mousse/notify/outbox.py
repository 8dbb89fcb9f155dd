"""Posts notices in batches, so that one which a destination refuses holds up no other."""

import logging
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, TypeVar

from bytewax_mousse.notify.endpoint import DeliveryError

log = logging.getLogger(__name__)

_BASE_BACKOFF, _LONGEST_BACKOFF = 0.5, 15
# Enough to halve a full batch down to one notice, and then to try a few more. After so many
# failures in a row, the destination probably refuses everything.
_MOST_FAILURES = 16
_TRIES_WHOLE = 3  # A short outage should not split a message.

Key = TypeVar("Key", bound=Hashable)


def backoff(failures: int) -> float:
    """The seconds to wait after so many failures in a row."""
    return min(_BASE_BACKOFF * 2.0 ** min(failures, 8), _LONGEST_BACKOFF)


@dataclass(slots=True)
class _Retry:
    tries: int = 0
    refusals: int = 0  # Of this notice alone. With none, it only was in a batch that failed.
    at: float = 0.0
    problem: str = ""


class Outbox(Generic[Key]):
    """Sends the notices of one destination, which are known by their keys.

    A batch that is refused is halved until it is taken. A notice that is refused alone is tried in
    a short form. If that is refused too, it is logged, and from then on retried behind all others.

    `post` sends some notices, in the short form if its second argument is true. It must record
    that they were taken, because `send` may still fail on later ones.
    """

    def __init__(
        self,
        name: str,
        largest_batch: int,
        post: Callable[[list[Key], bool], None],
        describe: Callable[[Key], str],
    ) -> None:
        self._name, self._post, self._describe = name, post, describe
        self._largest_batch = self._batch = largest_batch
        self._retries: dict[Key, _Retry] = {}

    def send(self, keys: Sequence[Key]) -> None:
        """Send all that is waiting, most urgent first. Raises `DeliveryError` if any is left."""
        self._retries = {key: self._retries[key] for key in keys if key in self._retries}
        now = time.monotonic()
        due = [key for key, retry in self._retries.items() if retry.at <= now]
        due.sort(key=lambda key: self._retries[key].at)
        queues = [[key for key in keys if key not in self._retries]]
        queues += [list(queue) for _, queue in groupby(due, self._was_refused)]
        for queue in queues:
            self._drain(queue)
        if problems := [retry.problem for retry in self._retries.values() if retry.refusals]:
            raise DeliveryError(f"{problems[0]} ({len(problems):,} refused)", is_outage=False)

    def _was_refused(self, key: Key) -> bool:
        return key in self._retries and self._retries[key].refusals > 0

    def _drain(self, queue: list[Key]) -> None:
        failures = 0
        while queue:
            batch = queue[: self._batch]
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
                for key in batch:
                    self._retries.pop(key, None)
                del queue[: len(batch)]
                failures, self._batch = 0, min(2 * self._batch, self._largest_batch)
            if not queue:
                self._batch = self._largest_batch

    def _try(self, batch: list[Key]) -> None:
        try:
            self._post(batch, False)
        except DeliveryError as error:
            # A single 500 may be chance, and is no reason to leave anything out.
            is_suspect = error.blames_body or self._was_refused(batch[0])
            if len(batch) > 1 or error.is_outage or not is_suspect:
                raise
            notice = self._describe(batch[0])
            self._post(batch, True)
            log.warning("%s took only a short form of '%s', because %s", self._name, notice, error)

    def _set_aside(self, key: Key, error: DeliveryError) -> None:
        retry = self._retries[key]
        if not retry.refusals:
            log.error("%s refused '%s': %s", self._name, self._describe(key), error)
        retry.refusals += 1
        retry.at, retry.problem = time.monotonic() + backoff(retry.refusals), str(error)
