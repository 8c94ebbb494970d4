"""A progress bar on standard error."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._errors import printable
from ._options import Progress
from ._records import Record

WIDTH = 24


class Bar:
    """A terminal or a notebook gets one line that is drawn anew. A log gets a line for each tenth."""

    def __init__(self) -> None:
        self.is_live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self.length = 0
        self.stage: object = None

    def show(self, record: Record) -> None:
        done = 1 if record.status == "completed" else min(max(record.progress or 0, 0), 1)
        state = f"waiting for {record.waiting_for}" if record.waiting_for else record.status
        words = record.message if record.message and state == "processing" else state
        line = f"[{'#' * int(done * WIDTH):.<{WIDTH}}] {int(done * 100):3}% {printable(words)}"
        stage, self.stage = self.stage, (state, int(done * 10))
        if self.is_live:
            line = line[: max(shutil.get_terminal_size().columns - 1, 1)]
            print(f"\r{line:{self.length}}", end="", file=sys.stderr, flush=True)
            self.length = len(line)
        elif stage != self.stage:
            print(line, file=sys.stderr, flush=True)


@contextmanager
def watching(progress: Progress) -> Iterator[Callable[[Record], object] | None]:
    """Gives what is to see each change, if anything is."""
    if callable(progress) or not progress:
        yield progress or None
        return
    bar = Bar()
    try:
        yield bar.show
    finally:
        if bar.length:
            print(file=sys.stderr, flush=True)
