"""Verifies and reads the callbacks and webhooks that a server posts."""

from __future__ import annotations

import base64
import hmac
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from ._errors import CallbackError, TransportError
from ._options import Seconds
from ._records import Record, read_record
from ._wire import decode, members, seconds, text, timestamp


class Headers(Protocol):
    """A dict, or the headers of any web framework."""

    def items(self) -> Iterable[tuple[str, str]]: ...


@dataclass(frozen=True)
class WebhookEvent:
    type: str
    """Such as `forrst.operation.completed`, or one of the function's own."""
    timestamp: datetime | None
    operation: Record
    body: Any
    """What an event of the function's own carries."""


class CallbackVerifier:
    """Checks that a callback is recent, and comes from a server that knows one of the secrets.

    A secret is `whsec_` and base64, or any other text. `tolerance` is how far the two clocks may
    differ. `allow_untimed` also accepts `X-Forrst-Signature` alone, as other servers send it, which
    anybody who has seen it can send again.
    """

    def __init__(
        self, secret: str, *others: str, tolerance: Seconds = 300, allow_untimed: bool = False
    ) -> None:
        self._keys = [key_of(it) for it in (secret, *others)]
        self._tolerance, self._allow_untimed = seconds("tolerance", tolerance), allow_untimed

    def verify(self, headers: Headers, body: bytes) -> Record:
        """The operation's final record, whose `outcome()` is the result. It can arrive more than once.

        `body` must be the bytes as they came. Raises `CallbackError`.
        """
        return record_in(self._checked(headers, body).get("callback"))

    def verify_webhook(self, headers: Headers, body: bytes) -> WebhookEvent:
        """As `verify`, for an event of the webhook extension. The header `webhook-id` tells a repeat."""
        event = self._checked(headers, body)
        record, kind = record_in(event.get("data")), text(event.get("type")) or ""
        return WebhookEvent(kind, timestamp(event.get("timestamp")), record, record.raw.get("body"))

    def _checked(self, headers: Headers, body: bytes) -> dict[str, Any]:
        if not isinstance(body, bytes | bytearray):
            raise TypeError(
                "the body must be the request's bytes, and not text or JSON that was parsed"
            )
        fields = {name.lower(): value for name, value in headers.items()}
        name, sent, signatures = (
            fields.get(f"webhook-{it}", "") for it in ("id", "timestamp", "signature")
        )
        if not (name or sent or signatures):
            self._check_untimed(fields.get("x-forrst-signature"), body)
        # With a dot in the id, the same bytes would stand for another id and time.
        elif not (re.fullmatch(r"[ -\-/-~]+", name) and re.fullmatch(r"[0-9]{1,15}", sent)):
            raise CallbackError(
                "the header webhook-id or webhook-timestamp is missing or malformed"
            )
        else:
            digests = self._digests(f"{name}.{sent}.".encode() + body)
            check(signatures.split(), [f"v1,{base64.b64encode(it).decode()}" for it in digests])
            if abs(time.time() - int(sent)) > self._tolerance:
                raise CallbackError(
                    "the timestamp is too far from this clock; it is a replay, or a clock is wrong"
                )
        try:
            return members(decode(body))
        except ValueError:
            raise CallbackError("the signed body is not JSON") from None

    def _check_untimed(self, signature: str | None, body: bytes) -> None:
        if signature is None:
            raise CallbackError("the request has no signature")
        if not self._allow_untimed:
            raise CallbackError(
                "X-Forrst-Signature does not show its age; set allow_untimed if the server sends no other"
            )
        check([signature.lower()], [f"sha256={it.hex()}" for it in self._digests(body)])

    def _digests(self, signed: bytes) -> list[bytes]:
        return [hmac.digest(key, signed, "sha256") for key in self._keys]


def check(given: list[str], expected: list[str]) -> None:
    if not any(
        it.isascii() and hmac.compare_digest(it, right) for it in given for right in expected
    ):
        raise CallbackError(
            "the signature matches no secret; check the secret, and pass the body as it came"
        )


def key_of(secret: str) -> bytes:
    if not isinstance(secret, str) or not secret.strip().removeprefix("whsec_"):
        raise ValueError("a secret is missing or empty")
    if secret.startswith("whpk_"):
        # Taken for a secret, it would let anybody sign.
        raise ValueError(
            "that is a public key, and this package checks only signatures of the version v1"
        )
    if not secret.startswith("whsec_"):
        return secret.encode()
    encoded = secret.removeprefix("whsec_").rstrip().rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise ValueError("the secret is not base64 after whsec_")
    return key


def record_in(given: object) -> Record:
    try:
        return read_record(given)
    except TransportError:
        raise CallbackError("the signed body names no operation") from None
