"""Whether anyone can look at what a run tells Prefect."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watched = ContextVar("watched", default=True)
is_watched = _watched.get


@contextmanager
def unwatched() -> Iterator[None]:
    """For a temporary server, which has no UI and no automations, and is gone after the run."""
    from prefect.events.clients import NullEventsClient
    from prefect.events.worker import EventsWorker

    token = _watched.set(False)
    EventsWorker.set_client_override(NullEventsClient)
    try:
        yield
    finally:
        EventsWorker.set_client_override(None)
        _watched.reset(token)
