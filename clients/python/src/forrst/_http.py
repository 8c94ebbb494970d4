"""One HTTP exchange, and what its failures mean."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime, timezone
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote

import httpx

from ._effects import Flow, Open, Read
from ._errors import TransportError
from ._retry import Fault, Response, Verdict
from ._wire import FOREVER, decode, items, members, name_of, read_errors, text


def check_url(given: str) -> httpx.URL:
    """No message has the URL's text, which may hold a password."""
    try:
        url = httpx.URL(str(given).strip())
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise ValueError("the URL must begin with http:// or https://")
    return url


def below(url: httpx.URL, *segments: str) -> httpx.URL:
    """`url`, with more segments at the end of its path."""
    if any(it in ("", ".", "..") for it in segments):
        raise ValueError("neither an empty name nor . or .. can be a part of a URL's path")
    path, mark, query = url.raw_path.decode().partition("?")
    longer = "/".join([path.rstrip("/"), *(quote(it, safe="") for it in segments)])
    return url.copy_with(raw_path=f"{longer}{mark}{query}".encode())


def broken(url: httpx.URL, cause: httpx.RequestError) -> Fault:
    is_unreached = isinstance(cause, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout)
    what = "no server reached at" if is_unreached else "no answer from"
    place = f"{url.scheme}://{url.netloc.decode()}{url.path}"
    error = TransportError(f"{what} {place}: {str(cause) or type(cause).__name__}")
    error.__cause__ = cause
    return Fault(error, Verdict.NOT_RUN if is_unreached else Verdict.MAY_HAVE_RUN)


def open_reply(request: Open, limit: int) -> Flow[Reply]:
    try:
        return Reply((yield request), request.url, limit)
    except httpx.RequestError as cause:
        raise broken(request.url, cause) from None


@dataclass
class Reply:
    """A response whose body has yet to be read."""

    head: httpx.Response
    url: httpx.URL
    limit: int

    def piece(self) -> Flow[bytes | None]:
        try:
            piece: bytes | None = yield Read()
        except httpx.RequestError as cause:
            raise broken(self.url, cause) from None
        return piece

    def json(self) -> Flow[dict[str, Any]]:
        body = bytearray()
        while (piece := (yield from self.piece())) is not None:
            body += piece
            if len(body) > self.limit:
                why = f"the response is larger than {self.limit} bytes; raise max_response_bytes"
                raise Fault(TransportError(why, status=self.head.status_code), Verdict.LASTING)
        try:
            document = decode(bytes(body))
        except ValueError:
            document = None
        if not isinstance(document, dict):
            raise self.foreign()
        return document

    def envelope(self, request_id: str | None = None) -> Flow[Response]:
        root = yield from self.json()
        errors = read_errors(root)
        is_answer = self.head.is_success and request_id is not None and root.get("id") == request_id
        if "protocol" not in root or not (errors or is_answer):
            raise self.foreign()
        replies = map(members, items(root.get("extensions")))
        named = {name_of(text(it.get("urn")) or ""): it.get("data") for it in replies}
        return Response(root.get("result"), errors, named, self.retry_after())

    def foreign(self) -> Fault:
        """The fault for an answer that is not from a Forrst server, such as a proxy's."""
        status = self.head.status_code
        may_pass = status in (408, 500, 502, 503, 504) or status >= 520
        verdict = Verdict.MAY_HAVE_RUN if may_pass else Verdict.LASTING
        why = f"the answer, with HTTP status {status}, is no Forrst response to the request"
        if 300 <= status < 400:
            why = "the server redirects, and the client does not follow; use the final URL"
        error = TransportError(why, status=status)
        return Fault(error, Verdict.NOT_RUN if status == 429 else verdict, self.retry_after())

    def retry_after(self) -> float | None:
        """A date counts from the response's own, so the two clocks may differ."""
        asked, sent = (
            self.head.headers.get("retry-after", "").strip(),
            self.head.headers.get("date"),
        )
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
            return min(float(asked), FOREVER)
        try:
            now = parsedate_to_datetime(sent) if sent else datetime.now(timezone.utc)
            return min(max((parsedate_to_datetime(asked) - now).total_seconds(), 0), FOREVER)
        except (TypeError, ValueError):
            return None
