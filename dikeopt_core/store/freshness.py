"""Whether a run was computed from what the user's files hold now."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dikeopt_core.database.files import read_bytes
from dikeopt_core.database.reading import read_database
from dikeopt_core.store.artifacts import frame_bytes, sha256
from dikeopt_core.store.baselines import flat_settings
from dikeopt_core.store.inputs import INPUTS
from dikeopt_core.store.manifest import Manifest
from dikeopt_core.study.loading import read_study
from dikeopt_core.study.study import Study


@dataclass(frozen=True)
class Content:
    """What the files mean, whatever their dates. `attached` has checksums by name in inputs/."""

    database_sha256: str
    settings: dict[str, Any]
    attached: dict[str, str]

    @classmethod
    def of(cls, study: Study) -> "Content":
        study.attached()
        return cls(
            study.database.digest,
            flat_settings(study.settings.model_dump(mode="json")),
            {
                f"{INPUTS}/{name}.parquet": sha256(frame_bytes(table.frame))
                for name, table in study.attachments.by_name.items()
            },
        )

    def is_that_of(self, run: Manifest) -> bool:
        recorded = {record.path: record.sha256 for record in run.artifacts}
        return (
            self.database_sha256 == run.database_sha256
            and self.settings == flat_settings(run.settings)
            and self.attached.items() <= recorded.items()
        )


def is_behind(run: Manifest) -> bool:
    """Reads the files that the run read. Raises InputError if that fails."""
    if run.study:
        study = read_study(run.database_path, run.study.settings_path, run.study.changes)
        return not Content.of(study).is_that_of(run)
    # Format 1 kept no changes, so any edit of the settings or their files counts.
    others = (source for source in run.sources if source.role != "database")
    return read_database(Path(run.database_path)).digest != run.database_sha256 or any(
        sha256(read_bytes(Path(source.path))) != source.sha256 for source in others
    )
