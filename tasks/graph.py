"""Which task follows which, for Prefect's graph. It cannot tell: tasks pass files by checksum."""

from collections.abc import Iterable
from typing import Any
from uuid import UUID

from prefect.client.schemas.objects import TaskRunResult

from dikeopt_core.store.artifacts import Artifact
from prefect_dikeopt.tasks.processes.requests import Request


class Graph:
    """`first` is the task that all solving waits for."""

    def __init__(self, first: UUID | None) -> None:
        self._first = {first} if first else set()
        self._makers: dict[str, UUID] = {}
        self._followed: set[UUID] = set()

    def made(self, artifact: Artifact, task_run: UUID) -> None:
        self._makers[artifact.sha256] = task_run

    def before(self, requests: Iterable[Request]) -> set[Any]:
        read = (artifact.sha256 for request in requests for artifact in request.artifacts)
        makers = {self._makers[checksum] for checksum in read if checksum in self._makers}
        self._followed |= makers
        return {TaskRunResult(id=task_run) for task_run in makers or self._first}

    def ends(self) -> set[Any]:
        """The tasks that no other follows yet."""
        return {TaskRunResult(id=each) for each in set(self._makers.values()) - self._followed}
