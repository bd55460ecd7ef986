"""One thin, retryable task for each stage, with the store, the report and the audit beneath."""

import os
from pathlib import Path

DEFAULT_STORE = Path("dikeopt-store")

# Nothing leaves the machine. Prefect reads these when it is first imported.
for _name, _value in {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
    "PREFECT_WORKER_WEBSERVER_HOST": "127.0.0.1",
}.items():
    os.environ.setdefault(_name, _value)
