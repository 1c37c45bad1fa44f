"""Runs recordings through the pipeline into the store."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from sqlalchemy import delete, select

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import NotARecording, Recording, open_recording
from stillwatch_edge.installed import installed_models
from stillwatch_edge.intake.lane import Lane
from stillwatch_edge.pipeline import WearerPipeline
from stillwatch_edge.prompts import PromptSettings
from stillwatch_edge.store.database import Store, upsert
from stillwatch_edge.store.imports_schema import imports
from stillwatch_edge.store.records import write_records
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.unimporting import Footprint
from stillwatch_models.analyser import Output
from stillwatch_models.records import Context, Minute

# Short transactions let a running gateway go on writing.
_WRITE_EVERY_OUTPUTS = 500
# As the time of writing, this makes every prompt an old one: a file never rings a phone.
_LONG_AFTER_S = 2**62


@dataclass(frozen=True)
class Imported:
    """What became of one file. A `skipped` one lay in a folder, and is no recording."""

    file: str
    status: Literal["imported", "already_imported", "undone", "not_imported", "skipped", "failed"]
    minutes: int = 0
    notes: list[str] = field(default_factory=list)


class Importer:
    """Imports files for one wearer. Those of one logger that follow each other are one stream."""

    def __init__(
        self,
        store: Store,
        wearer: Wearer,
        limits: PromptSettings,
        *,
        file_tz: str | None = None,
        date_order: str | None = None,
    ) -> None:
        if wearer.withdrawn_s is not None:
            raise BadInput(f"Consent for {wearer.name!r} is withdrawn. Record a new one first.")
        self._store, self._wearer, self._limits = store, wearer, limits
        self._tz, self._date_order = file_tz or wearer.tz, date_order
        self._pipeline: WearerPipeline | None = None
        self._logger: tuple[str, str | None] | None = None

    def run(
        self, paths: Sequence[Path], progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[Imported]:
        """Import files, and the files in folders, in the order of their first samples."""
        return self._each_file(paths, self._import, progress)

    def undo(
        self, paths: Sequence[Path], progress: Callable[[float], None] = lambda _: None
    ) -> list[Imported]:
        """Remove what importing these files stored: for all of them, or if one fails, for none."""
        footprint, keys = Footprint(self._wearer.id), []

        def trace(file: Path, start_ns: int, show: Callable[[float], None]) -> Imported:
            key, earlier_ns = self._look_up(file)
            if earlier_ns is None or key in keys:
                return Imported(str(file), "not_imported")
            if earlier_ns != start_ns:
                raise BadInput(
                    f"{file} was imported in another zone or date order, with {_start(earlier_ns)} "
                    f"as its start, not {_start(start_ns)}. Give the --tz and --date-order of then."
                )
            measured: set[float] = set()
            for outputs in self._outputs(self._open(file), start_ns, show):
                footprint.add(outputs)
                measured |= _measured(outputs)
            keys.append(key)
            return Imported(str(file), "undone", len(measured))

        results = list(self._each_file(paths, trace, progress))
        for failed in (result for result in results if result.status == "failed"):
            raise BadInput(f"{failed.notes[0]} Nothing was undone.")
        with self._store.write() as connection:
            footprint.remove(connection)
            for key in keys:
                connection.execute(delete(imports).filter_by(**key))
        return results

    def _each_file(
        self,
        paths: Sequence[Path],
        work: Callable[[Path, int, Callable[[float], None]], Imported],
        progress: Callable[[float], None],
    ) -> Iterator[Imported]:
        starts_ns: dict[Path, int] = {}
        for file, was_named in _files(paths).items():
            try:
                starts_ns[file] = int(next(self._open(file).samples()).t_ns[0])
            except (BadInput, OSError) as error:
                stray = isinstance(error, NotARecording) and not was_named
                yield Imported(str(file), "skipped" if stray else "failed", notes=[str(error)])
        for done, file in enumerate(sorted(starts_ns, key=starts_ns.__getitem__)):

            def show(share: float, done: int = done) -> None:
                progress((done + share) / len(starts_ns))

            try:
                yield work(file, starts_ns[file], show)
            except (BadInput, OSError) as error:
                self._pipeline = None
                yield Imported(str(file), "failed", notes=[str(error)])

    def _open(self, file: Path) -> Recording:
        return open_recording(file, tz=self._tz, date_order=self._date_order)

    def _look_up(self, file: Path) -> tuple[dict[str, object], int | None]:
        """Return a file's key in `imports`, and its start as it was read then, if it is there."""
        with file.open("rb") as content:
            sha256 = hashlib.file_digest(content, "sha256").hexdigest()
        key = {"wearer_id": self._wearer.id, "sha256": sha256}
        with self._store.read() as connection:
            return key, connection.scalar(select(imports.c.first_ns).filter_by(**key))

    def _import(self, file: Path, start_ns: int, progress: Callable[[float], None]) -> Imported:
        key, earlier_ns = self._look_up(file)
        if earlier_ns == start_ns:
            return Imported(str(file), "already_imported")
        if earlier_ns is not None:
            raise BadInput(
                f"{file} was imported before in another zone or date order, and would now count "
                "twice. To correct that, first repeat the earlier command with --undo."
            )
        recording = self._open(file)
        measured: set[float] = set()
        for outputs in self._outputs(recording, start_ns, progress):
            self._write(outputs)
            measured |= _measured(outputs)
        with self._store.write() as connection:
            upsert(
                connection, imports, [key | {"first_ns": start_ns, "imported_s": int(time.time())}]
            )
        assert self._pipeline is not None
        calibration = f"The sensor is {self._pipeline.analyser.state.calibration.describe()}."
        return Imported(str(file), "imported", len(measured), [*recording.warnings, calibration])

    def _outputs(
        self, recording: Recording, start_ns: int, progress: Callable[[float], None]
    ) -> Iterator[list[Output]]:
        pipeline = self._pipeline_for(recording, start_ns)
        outputs: list[Output] = []
        for chunk in recording.samples():
            outputs += pipeline.push(chunk)
            if len(outputs) >= _WRITE_EVERY_OUTPUTS:
                yield outputs
                outputs = []
            progress(recording.progress)
        yield outputs + pipeline.flush()

    def _pipeline_for(self, recording: Recording, start_ns: int) -> WearerPipeline:
        logger = recording.format, recording.serial
        reached_ns = self._pipeline.analyser.state.cutter.last_ns if self._pipeline else None
        if not (self._pipeline and reached_ns and reached_ns < start_ns and logger == self._logger):
            with self._store.read() as connection:
                models = installed_models(self._store.folder, connection)
            self._pipeline = Lane.new(self._wearer, models, self._limits).pipeline
            self._logger = logger
        return self._pipeline

    def _write(self, outputs: list[Output]) -> None:
        with self._store.write() as connection:
            wearer_id, limits = self._wearer.id, self._limits
            write_records(connection, wearer_id, outputs, limits=limits, now_s=_LONG_AFTER_S)


def _measured(outputs: list[Output]) -> set[float]:
    """Return the starts of the minutes that have data."""
    minutes = (output for output in outputs if isinstance(output, Minute))
    return {each.start.timestamp() for each in minutes if each.context is not Context.NO_DATA}


def _start(t_ns: int) -> str:
    return f"{datetime.fromtimestamp(t_ns // 10**9, UTC):%Y-%m-%d %H:%M} UTC"


def _files(paths: Sequence[Path]) -> dict[Path, bool]:
    """Return each file, and whether it was named itself. Hidden files in folders are left out."""
    files: dict[Path, bool] = {}
    for path in paths:
        if not path.is_dir():
            files[path] = True
            continue
        for found in sorted(path.rglob("*")):
            hidden = any(part.startswith(".") for part in found.relative_to(path).parts)
            if found.is_file() and not hidden:
                files.setdefault(found, False)
    return files
