"""An artifact's content, which is resumed when it breaks and checked at its end."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import httpx

from ._effects import Effect, Emit, Flow
from ._errors import ArtifactError, ErrorObject, ServerError, TransportError, joined
from ._follow import Follower
from ._http import Reply
from ._records import Artifact, Record, read_record
from ._retry import Fault, Verdict
from ._transport import Transport, unique

# Takes a piece, and gives the effects that follow from that.
Sink = Callable[[bytes], Iterable[Effect]]


def stream(follower: Follower, name: str) -> Flow[None]:
    yield from transfer(follower, name, lambda piece: [Emit(piece)])


def save(follower: Follower, name: str, target: str | os.PathLike[str]) -> Flow[Artifact]:
    """The file appears only once it is whole."""
    path = Path(target).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the path of the file")
    draft = path.with_name(unique(".download"))
    try:
        with draft.open("xb") as file:

            def write(piece: bytes) -> list[Effect]:
                file.write(piece)
                return []

            artifact = yield from transfer(follower, name, write)
        draft.replace(path)
        return artifact
    finally:
        draft.unlink(missing_ok=True)


def get(transport: Transport, url: httpx.URL, headers: dict[str, str]) -> Flow[Reply]:
    reply = yield from transport.open(url, headers)
    if not reply.head.is_success:
        raise (yield from reply.envelope()).fault()
    return reply


def find(follower: Follower, name: str) -> Flow[Artifact]:
    def attempt() -> Flow[Record]:
        # The record comes by its plain route too, since a shared token opens nothing else.
        reply = yield from get(follower.transport, follower.transport.route(follower.id), {})
        return read_record((yield from reply.json()))

    record = yield from follower.transport.retrier().run("repeatable", attempt)
    for artifact in record.artifacts:
        if artifact.name == name:
            return artifact
    others = ", ".join(repr(it.name) for it in record.artifacts[:10]) or "none"
    why = f"the operation has no artifact {name!r}; it has {others}, and is {record.status}"
    errors = (ErrorObject("NOT_FOUND", why),)
    raise ServerError(joined(errors), errors=errors)


def transfer(follower: Follower, name: str, sink: Sink) -> Flow[Artifact]:
    """The last piece goes to `sink` only if the size and the SHA-256 are those of the record."""
    artifact, transport = (yield from find(follower, name)), follower.transport
    received, digest, retrier = 0, hashlib.sha256(), transport.retrier()
    while received < artifact.size:
        try:
            headers = {
                "accept-encoding": "identity",
                **({"range": f"bytes={received}-"} if received else {}),
            }
            reply = yield from get(
                transport, transport.route(follower.id, "artifacts", name), headers
            )
            tag = re.search(r'"([0-9a-f]{64})"', reply.head.headers.get("etag", ""))
            if tag and tag[1] != artifact.sha256:
                raise ArtifactError(
                    f"the artifact {name!r} was replaced meanwhile; download it again"
                )
            # A proxy may ignore the range, and then the file comes from its beginning.
            known = 0 if reply.head.status_code == 206 else received
            while received < artifact.size:
                if (piece := (yield from reply.piece())) is None:
                    raise Fault(TransportError("the download ended early"), Verdict.MAY_HAVE_RUN)
                piece, known = piece[known:], max(known - len(piece), 0)
                if not piece:
                    continue
                received += len(piece)
                digest.update(piece)
                if received >= artifact.size and digest.hexdigest() != artifact.sha256:
                    raise ArtifactError(
                        f"the artifact {name!r} came with other bytes than its record has"
                    )
                # Each piece has a whole window for its faults, so only a transfer that is stuck is given up.
                retrier = transport.retrier()
                yield from sink(piece)
        except Fault as fault:
            yield from retrier.after(fault, "poll")
    return artifact
