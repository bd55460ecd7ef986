"""`dikeopt serve`: one deployment of the main flow, with a schedule and a data trigger."""

import asyncio
import contextvars
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.events import DeploymentEventTrigger, emit_event
from prefect.exceptions import TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from dikeopt_core.errors import InputError
from dikeopt_core.store.folders import run_folders
from prefect_dikeopt.deployments.watcher import Watcher
from prefect_dikeopt.flows import run_flow
from prefect_dikeopt.tasks.announce import store_id
from prefect_dikeopt.tasks.snapshot import Order

DATA_CHANGED = "dikeopt.data.changed"
_POLL_SECONDS, _WATCH_SECONDS = 2, 0.5


def _deployment(name: str, parameters: dict[str, Any], schedule: Any, resource: str | None) -> Any:
    trigger = DeploymentEventTrigger(
        expect={DATA_CHANGED},
        match={"prefect.resource.id": resource or ""},
        parameters={"started_by": "data change"},
    )
    # Runs queue, and each reads the files when it starts, so the last run has the last content.
    one_at_a_time = ConcurrencyLimitConfig(
        limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE
    )
    return run_flow.to_deployment(
        name,
        schedules=[schedule] if schedule else [],
        triggers=[trigger] if resource else [],
        parameters=parameters,
        concurrency_limit=one_at_a_time,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _keep_looking(look: Callable[[], None], stop: threading.Event) -> None:
    while not stop.wait(_WATCH_SECONDS):
        try:
            look()
        except Exception as error:  # a share that is away for a while must not end the trigger
            logging.getLogger("prefect_dikeopt").error("Watching the input failed: %s", error)
            stop.wait(30)


def serve(
    name: str,
    parameters: dict[str, Any],
    cron: str | None,
    timezone: str,
    quiet_seconds: float | None,
    tell: Callable[[str], None],
) -> None:
    """Until interrupted. `parameters` are those of `run_flow`; no `quiet_seconds`, no trigger."""
    resource = f"dikeopt.study.{store_id(parameters['store'])}.{name}"
    try:
        schedule = cron and Cron(cron, timezone=timezone)
        deployment = _deployment(name, parameters, schedule, resource if quiet_seconds else None)
    except ValueError as error:
        raise InputError(f"The name, schedule or time zone is not valid: {error}") from None

    store, names = parameters["store"], ("database", "settings", "changes", "parts", "skip_invalid")
    order = Order(**{name: parameters[name] for name in names})
    watcher = Watcher(order, store, quiet_seconds) if quiet_seconds else None
    known_runs = set(run_folders(store))

    def look() -> None:
        if watcher and watcher.wants_run(time.monotonic()):
            tell("The input is new; a run is requested.")
            emit_event(
                DATA_CHANGED, {"prefect.resource.id": resource, "prefect.resource.name": name}
            )
        for folder in sorted(set(run_folders(store)) - known_runs):
            known_runs.add(folder)
            tell(f"Published {folder}")

    runner, stop = Runner(name=f"dikeopt-{name}", query_seconds=_POLL_SECONDS), threading.Event()
    runner.add_deployment(deployment)
    tell(f"Serving dikeopt-run/{name}. Stop with Ctrl-C.")
    arguments = (_keep_looking, look, stop)
    threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True).start()
    try:
        asyncio.run(runner.start())
    except (KeyboardInterrupt, TerminationSignal):
        tell("Stopped.")
    finally:
        stop.set()
