"""Whether the manifest agrees with itself, with the inputs and with the tables."""

from collections import Counter
from collections.abc import Iterator

from dikeopt_core.audit.folder import Folder
from dikeopt_core.audit.recomputation import Recomputed
from dikeopt_core.settings.fields import Settings


def _partition_problems(folder: Folder) -> Iterator[str]:
    """Equal scenarios share their steps, so a robust run may list more solves than steps."""
    iterations = folder.table("iterations")
    solves = Counter(iterations.loc[iterations["stage"] == "partition", "part"])
    for part in folder.manifest.parts:
        steps, listed = sum(step.stage == "partition" for step in part.steps), solves[part.part]
        if listed < steps or (listed > steps and folder.manifest.settings["robust"] == "off"):
            yield (
                f"Part {part.part}: iterations.parquet has {listed} partition solves, "
                f"but the lineage has {steps}."
            )


def manifest_problems(folder: Folder, recomputed: Recomputed) -> Iterator[str]:
    manifest, study = folder.manifest, recomputed.study
    if Settings.model_validate(manifest.settings) != study.settings:
        yield "The settings in the manifest differ from those in inputs/."
    if manifest.database_sha256 != study.database.digest:
        yield "The tables in inputs/ are not those that the manifest records."
    if (manifest.status == "complete") == bool(manifest.failed_parts):
        yield "The manifest's status does not fit its failed parts."
    for part in sorted(manifest.failed_parts.keys() ^ recomputed.failed_parts):
        yield f"Part {part}: the manifest and the tables differ on whether it failed."
    traced = {part.part for part in manifest.parts}
    for part in sorted(traced - recomputed.solved_parts):
        yield f"Part {part} is in the lineage, but is not solved in the tables."
    for part in sorted(recomputed.solved_parts - traced):
        yield f"Part {part} is solved in the tables, but is not in the lineage."
    checksums = {record.sha256 for record in manifest.artifacts}
    for record in manifest.artifacts:
        if record.stage == "report" and not set(record.made_from) <= checksums:
            yield f"{record.path} was made from other tables than those in the folder."
    if folder.has("iterations"):
        yield from _partition_problems(folder)
