"""Telling whoever started a flow how far it is."""

import logging
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prefect_dikeopt.tasks.publish import Published


class Progress:
    """Ignores the steps and logs the notes. The command line puts a progress bar in its place."""

    def begin(self, stage: str, steps: int = 1) -> None:
        pass

    def reach(self, step: int) -> None:
        pass

    def note(self, text: str) -> None:
        logging.getLogger("prefect.dikeopt").info(text)

    def warn(self, text: str) -> None:
        """It is in the run's log already."""

    def published(self, published: "Published") -> None:
        """The folder is safe, whatever becomes of the flow. Only Prefect is still to be told."""


_listener: ContextVar[Progress | None] = ContextVar("progress", default=None)
report_progress_to = _listener.set


def progress() -> Progress:
    return _listener.get() or Progress()
