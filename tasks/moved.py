"""The store, audit and report keep importing from where the first release had them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_PACKAGES = ("store", "audit", "report")
_ELSEWHERE = {"report.outlines": "study.outlines"}


def _new_name(name: str) -> str | None:
    path = name.removeprefix(f"{__package__}.")
    moved = path != name and path.partition(".")[0] in _PACKAGES
    return f"dikeopt_core.{_ELSEWHERE.get(path, path)}" if moved else None


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        new_name = _new_name(name)
        return ModuleSpec(name, self) if new_name and find_spec(new_name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_new_name(module.__name__) or "")


def redirect_imports() -> None:
    sys.meta_path.insert(0, _Redirect())
