"""Retries requests to a cluster, and tells which errors are final."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException

from mousse_connectors.errors import DeniedError, TransportError

T = TypeVar("T")

REQUEST_SECONDS = 15.0
"""How long a request to the cluster may stay unanswered before that counts as a failure."""

ATTEMPT_SECONDS = 3.0
"""The timeout of one attempt at a quick request, so that trying a dead broker costs little."""

DENIALS = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
}

_ABSENT = {KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC}


def failure(what: str, error: KafkaError, advice: str = "") -> TransportError:
    """The exception for not being able to do `what`. `advice` is for other causes than an ACL."""
    if error.code() in DENIALS:
        return DeniedError(f"cannot {what}: {error.str()}. Grant this user the access")
    kind = DeniedError if error.code() in _ABSENT else TransportError
    return kind(f"cannot {what}: {error.str()}{advice}")


def with_retries(what: str, request: Callable[[], T], refresh: Callable[[], object] = tuple) -> T:
    """Repeat `request` until it succeeds, is denied, or has failed for `REQUEST_SECONDS`.

    Many errors pass. For example, a new partition has no leader for a moment. Between attempts,
    `refresh` should fetch metadata. A client that neither reads nor writes does not do so by
    itself, and would go on asking a broker that has died.
    """
    deadline, was_absent = time.monotonic() + REQUEST_SECONDS, False
    while True:
        try:
            return request()
        except KafkaException as error:
            code = error.args[0].code()
            if code in _ABSENT and not was_absent:  # A broker that has just come up says so too.
                deadline, was_absent = time.monotonic() + REQUEST_SECONDS, True
            if code in DENIALS or time.monotonic() > deadline:
                raise failure(what, error.args[0]) from None
        time.sleep(0.1)
        with suppress(KafkaException):
            refresh()
