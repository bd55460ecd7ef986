"""Child processes that end when their parent does, even if it was killed."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

import psutil

_PARENT = "DIKEOPT_PARENT_PID"
_POLL_SECONDS = 0.25


def start_child(module: str, *arguments: str, env: Mapping[str, str], **streams: Any) -> Any:
    # -P keeps the user's own modules in the working folder from shadowing a library.
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(
        command, env={**os.environ, **env, _PARENT: str(os.getpid())}, **streams
    )


def end_with_parent(clean_up: Callable[[], None] = lambda: None) -> None:
    """Call first in the child. Ctrl-C is left to the parent, which ends its children in order."""

    def watch() -> None:
        try:
            parent = psutil.Process(int(os.environ[_PARENT]))
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        except psutil.NoSuchProcess:
            pass
        clean_up()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def kill(child: Any) -> None:
    """With its own children: on Windows a virtual environment's python.exe is only a launcher."""
    if child.poll() is None:
        try:
            for descendant in psutil.Process(child.pid).children(recursive=True):
                descendant.kill()
        except psutil.NoSuchProcess:
            pass
        child.kill()
    child.wait()
