"""A Prefect server on loopback that ends with the process that started it.

Arguments: the port (0 for any), and for a temporary server the folder of its database.
"""

import asyncio
import os
import shutil
import socket
import sqlite3
import sys
import threading
import warnings
from contextlib import closing
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dikeopt_core.caching import cache_folder
from prefect_dikeopt.tasks.lifeline import end_with_parent
from prefect_dikeopt.tasks.loading import loading_libraries


def _prepare_temporary_database(folder: Path) -> None:
    """Each run has its own, copied from an empty one because migrating takes seconds."""
    database = folder / "prefect.db"
    template = cache_folder("prefect") / f"empty-{version('prefect')}.db"
    os.environ.pop("PREFECT_API_DATABASE_CONNECTION_URL", None)
    os.environ.update(
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{database}",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        PREFECT_SERVER_UI_ENABLED="false",
    )
    if template.exists():
        shutil.copyfile(template, database)
        return
    from prefect.server.database import provide_database_interface

    asyncio.run(provide_database_interface().create_db())
    partial = template.with_suffix(f".{os.getpid()}")
    with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(partial)) as copy:
        source.backup(copy)
    partial.replace(template)


def _temporary_app(folder: Path) -> Any:
    """Prefect's own routes for flow runs. Its other routes and its services take seconds to start,
    and serve a UI, schedules and automations that a temporary server does not have."""
    # Of Prefect's hundreds of models, only the few that a request uses need be built.
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "1"
    import_module("pydantic").BaseModel.model_config["defer_build"] = True
    # FastAPI silences this one itself, but only for models that are built at once.
    warnings.filterwarnings("ignore", "The 'alias' attribute")
    _prepare_temporary_database(folder)

    from fastapi import FastAPI
    from prefect.server.api import admin, flow_runs, flows, root

    app = FastAPI(openapi_url=None)
    for routes in (root, admin, flows, flow_runs):
        app.include_router(routes.router, prefix="/api")
    return app


def _full_app() -> Any:
    from prefect.server.api.server import create_app

    return create_app()


def main() -> None:
    port, *temporary = sys.argv[1:]
    end_with_parent(lambda: shutil.rmtree(temporary[0], ignore_errors=True) if temporary else None)
    listener = socket.create_server(("127.0.0.1", int(port)))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    print(url, flush=True)
    os.dup2(2, 1)
    os.environ["PREFECT_API_URL"] = url
    with loading_libraries():
        import uvicorn

        app = _temporary_app(Path(temporary[0])) if temporary else _full_app()
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on"))
    # Off the main thread uvicorn leaves Ctrl-C alone, so the flow can still report its end.
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    thread.join()


if __name__ == "__main__":
    main()
