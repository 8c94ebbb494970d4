"""The names of the client."""

from ._async import AsyncClient, AsyncOperation
from ._callbacks import CallbackVerifier, WebhookEvent
from ._errors import (
    AnsweredInline,
    ArtifactError,
    CallbackError,
    ErrorObject,
    ForrstError,
    OperationCancelled,
    OperationFailed,
    ServerError,
    TransportError,
    WaitTimeout,
)
from ._invocation import OMITTED, Invocation, Omitted
from ._options import CallOptions, ClientOptions, Filter, SearchFilter
from ._records import Answer, Artifact, LogEntry, Record, Share, Status, Step
from ._sync import Client, Operation

__all__ = [
    "OMITTED",
    "Answer",
    "AnsweredInline",
    "Artifact",
    "ArtifactError",
    "AsyncClient",
    "AsyncOperation",
    "CallOptions",
    "CallbackError",
    "CallbackVerifier",
    "Client",
    "ClientOptions",
    "ErrorObject",
    "Filter",
    "ForrstError",
    "Invocation",
    "LogEntry",
    "Omitted",
    "Operation",
    "OperationCancelled",
    "OperationFailed",
    "Record",
    "SearchFilter",
    "ServerError",
    "Share",
    "Status",
    "Step",
    "TransportError",
    "WaitTimeout",
    "WebhookEvent",
]
