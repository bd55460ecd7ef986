"""Telling whoever started a flow how far it is."""

import logging
from contextvars import ContextVar


class Progress:
    """Ignores the steps and logs the notes. The command line puts a progress bar in its place."""

    def begin(self, stage: str, steps: int = 1) -> None:
        pass

    def reach(self, step: int) -> None:
        pass

    def note(self, text: str) -> None:
        logging.getLogger("prefect.dikeopt").info(text)


_listener: ContextVar[Progress | None] = ContextVar("progress", default=None)
report_progress_to = _listener.set


def progress() -> Progress:
    return _listener.get() or Progress()
