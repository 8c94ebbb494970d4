"""Reads the values in a server's JSON, in all the forms that servers send."""

from __future__ import annotations

import json
import math
import re
from datetime import datetime, timedelta
from typing import Any

from ._errors import ErrorObject

UNITS = {"millisecond": 0.001, "second": 1, "minute": 60, "hour": 3600, "day": 86400}
# Stands for "never", and a clock can still be set to it.
FOREVER = 10 * 365 * 86400.0


def encode(value: object) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def decode(body: bytes) -> Any:
    """Raises ValueError if it is not JSON."""
    try:
        return json.loads(body.decode("utf-8-sig"))
    except RecursionError:
        raise ValueError("it nests too deep") from None


def members(value: object) -> dict[str, Any]:
    """PHP writes an empty object as `[]`, and anything else has no members."""
    return value if isinstance(value, dict) else {}


def items(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def text(value: object) -> str | None:
    return value if isinstance(value, str) and value else None


def number(value: object) -> float | None:
    return value if isinstance(value, int | float) and abs(value) < math.inf else None


def integer(value: object) -> int | None:
    return value if isinstance(value, int) else None


def timestamp(value: object) -> datetime | None:
    found = re.fullmatch(r"(.{19})(?:\.(\d+))?(Z|[+-]\d\d:\d\d)", (text(value) or "").upper())
    if found is None:
        return None
    # Python 3.10 takes neither a Z nor a fraction of any length.
    fraction, offset = (found[2] or "").ljust(6, "0")[:6], found[3].replace("Z", "+00:00")
    try:
        return datetime.fromisoformat(f"{found[1]}.{fraction}{offset}")
    except ValueError:
        return None


def seconds(name: str, given: float | timedelta) -> float:
    """The length of time that a caller has given."""
    length = given.total_seconds() if isinstance(given, timedelta) else given
    if not isinstance(length, int | float) or not length >= 0:
        raise ValueError(f"{name} is a timedelta or a number of seconds, 0 or more")
    return min(length, FOREVER)


def duration(length: float) -> dict[str, Any]:
    return {"value": math.ceil(length * 1000), "unit": "millisecond"}


def moment(name: str, given: datetime) -> str:
    if not isinstance(given, datetime) or given.utcoffset() is None:
        raise ValueError(
            f"{name} is a datetime with a time zone, since the server's may be another; "
            "call .astimezone() on it for this machine's"
        )
    return given.isoformat()


def read_duration(given: object) -> float | None:
    """In seconds, which is also the unit of a bare number."""
    parts = given if isinstance(given, dict) else {"value": given, "unit": "second"}
    value, unit = number(parts.get("value")), (text(parts.get("unit")) or "").removesuffix("s")
    if value is None or value < 0 or unit not in UNITS:
        return None
    return min(min(value, FOREVER * 1000) * UNITS[unit], FOREVER)


def longest(*hints: float | None) -> float | None:
    return max((it for it in hints if it is not None), default=None)


def name_of(urn: str) -> str:
    """The name in the URN of one of the protocol's extensions, in either spelling, or else the URN."""
    name = re.sub(r"^urn:(cline:)?forrst:ext:", "", urn)
    return "atomic-lock" if name == "atomicLock" else name


def read_errors(holder: dict[str, Any]) -> tuple[ErrorObject, ...]:
    listed = items(holder.get("errors")) or [holder.get("error")]
    return tuple(
        ErrorObject(
            code=str(it.get("code", "UNKNOWN")),
            message=text(it.get("message")) or "",
            details=it.get("details"),
            pointer=text(members(it.get("source")).get("pointer")),
        )
        for it in listed
        if isinstance(it, dict)
    )
