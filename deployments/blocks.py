"""The Prefect block. Every server and worker imports this module, so it imports only Prefect."""

from typing import Any, Literal

from prefect.blocks.core import Block
from pydantic import Field

__all__ = ["DikeStudy"]


class DikeStudy(Block):
    """A dike database with its settings, and the store in which its runs are published."""

    _block_type_name = "Dike Study"
    _block_type_slug = "dike-study"

    database: str = Field(description="Path of the database, as the worker sees it.")
    settings: str | None = Field(default=None, description="Path of a TOML or XML settings file.")
    store: str = Field(description="Folder for stored results and published runs.")
    parts: list[str] = Field(default_factory=list, description="RING:PART or RING; empty for all.")
    method: Literal["auto", "direct", "published"] | None = Field(
        default=None, description="In place of the method in the settings."
    )
    dask_address: str | None = Field(default=None, description="Scheduler of a Dask cluster.")

    def run_parameters(self) -> dict[str, Any]:
        """The arguments for `run_flow`."""
        names = ("database", "settings", "store", "parts", "method", "dask_address")
        return {name: getattr(self, name) for name in names}
