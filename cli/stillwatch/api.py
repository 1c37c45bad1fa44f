"""The Python interface. `stillwatch` exports it."""

import os
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from pathlib import Path

from stillwatch_bridge.files import open_recording
from stillwatch_bridge.samples import Samples
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.pipeline import WearerPipeline
from stillwatch_edge.prompts import PromptSettings
from stillwatch_models.analyser import Analyser, Output
from stillwatch_models.records import RECORD_TYPES, Record
from stillwatch_models.scoring import load_models


def read(
    path: str | os.PathLike[str], tz: str | tzinfo | None = None, *, date_order: str | None = None
) -> Iterator[Samples]:
    """Yield a recording's samples in chunks of bounded size.

    Args:
        path: a file in one of the formats of `docs/files.md`.
        tz: the zone of times that the file gives without an offset.
        date_order: "dmy", "mdy" or "ymd", for dates that could be read in two ways.

    Raises:
        BadInput: the file is no usable recording.
    """
    return open_recording(Path(path), tz=tz, date_order=date_order).samples()


class Pipeline:
    """Turns one wearer's samples into records, exactly as the gateway does.

    A record may be returned again, corrected. The latest one with a given `key` holds.

    Args:
        tz: the wearer's time zone, which sets slots, days and the night.
        model: a model folder to use in place of the shipped models.
        prompts: limits on prompts.
    """

    def __init__(
        self,
        tz: str | tzinfo = "UTC",
        *,
        model: str | os.PathLike[str] | None = None,
        prompts: PromptSettings | None = None,
    ) -> None:
        models = load_models() if model is None else load_models(Path(model))
        self._pipeline = WearerPipeline(
            Analyser(find_zone(tz), models), prompts or PromptSettings()
        )

    @property
    def calibration(self) -> str:
        """Says in words whether the sensor is "calibrated" or "uncalibrated" by now, and why."""
        return self._pipeline.analyser.state.calibration.describe()

    def push(self, samples: Samples) -> list[Record]:
        """Return the records that these samples complete or correct.

        Samples that are NaN, or no later than one before them, are dropped.
        """
        return _records(self._pipeline.push(samples))

    def flush(self) -> list[Record]:
        """Return the open minute, slot and day as they stand. More samples may follow."""
        return _records(self._pipeline.flush())


def run_through(pipeline: Pipeline, chunks: Iterable[Samples]) -> Iterator[list[Record]]:
    """Push a whole recording, faster than chunk by chunk. This is not public."""
    inner = pipeline._pipeline
    return (_records(inner.with_prompts(outputs)) for outputs in inner.analyser.run(chunks))


def _records(outputs: list[Output]) -> list[Record]:
    return [output for output in outputs if isinstance(output, RECORD_TYPES)]
