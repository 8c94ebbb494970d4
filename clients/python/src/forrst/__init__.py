"""A Forrst client that follows long-running operations to their end. `forrst.op` is for workflows."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._api import *
else:
    # A workflow starts anew after each wait, and should not have to load an HTTP library for that.
    def __getattr__(name: str) -> object:
        if name in ("op", "testing") or (name.startswith("_") and name != "__all__"):
            raise AttributeError(name)
        return getattr(import_module("._api", __name__), name)

    def __dir__() -> list[str]:
        return list(import_module("._api", __name__).__all__)
