"""From a subject's files to one series of counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import Recording
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.counts.from_epochs import count_epochs
from stillwatch_models.study.counts.from_samples import Counter, count_samples
from stillwatch_models.study.counts.series import MinuteCounts, joined


def subject_counts(subject: Subject) -> MinuteCounts:
    """Return the counts of a subject's wear period."""
    return read_counts(list(subject.recordings())).worn_for(subject.wear_days)


def read_counts(recordings: Sequence[Recording]) -> MinuteCounts:
    """Return the logger's own counts, or ActiGraph counts where the files hold raw samples."""
    parts = [_count(recording) for recording in recordings]
    for recording, part in zip(recordings, parts, strict=True):
        if part.scale is not parts[0].scale:
            raise BadInput(
                f"{recordings[0].name} gives {parts[0].scale} and {recording.name} gives "
                f"{part.scale}, which cannot be joined. Keep one kind of file for each subject."
            )
    return joined(parts)


def read_channels(
    recordings: Sequence[Recording], counters: Mapping[str, Callable[[], Counter]]
) -> dict[str, MinuteCounts]:
    """Return other measures of raw recordings, by name. Each file gets a new set of counters."""
    files = [_channels(recording, counters) for recording in recordings]
    return {name: joined([channels[name] for channels in files]) for name in counters}


def _count(recording: Recording) -> MinuteCounts:
    if recording.kind == "epochs":
        return count_epochs(recording)
    # Imported late, as scipy.signal takes longer to load than a cohort of epoch files to read.
    from stillwatch_models.study.counts.actigraph import ActiGraphCounter

    return _channels(recording, {"counts": ActiGraphCounter})["counts"]


def _channels(
    recording: Recording, counters: Mapping[str, Callable[[], Counter]]
) -> dict[str, MinuteCounts]:
    fresh = {name: make() for name, make in counters.items()}
    channels = count_samples(recording.samples(), recording.zone, fresh)
    warnings = tuple(recording.warnings)
    return {name: replace(channel, warnings=warnings) for name, channel in channels.items()}
