"""Turns each subject's recordings into a method's features, on all cores and through the cache."""

import dataclasses
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables.text import quoted
from stillwatch_models.study.cache import FeatureCache
from stillwatch_models.study.cohort import CohortFile, LeftOut, Origin, Subject, blaming
from stillwatch_models.study.method import Features, Method, Unusable
from stillwatch_models.study.workers import Workers

_Found = tuple[Features, Origin]


@dataclass(frozen=True)
class Extracted:
    """Features and origins by subject's name, and those who gave none."""

    features: dict[str, Features]
    origins: dict[str, Origin]
    left_out: list[LeftOut]


def refuse_unfit_files(method: Method, subjects: Sequence[Subject]) -> None:
    """Open every file, so that a fault in the last row shows before the first is worked on."""
    for file in (file for subject in subjects for file in subject.files):
        if file.open().kind == "epochs" and method.needs_raw:
            raise BadInput(
                f"{file.where}: {file.path.name} holds activity counts, and {method.name} needs "
                "raw samples. Export the raw data, or use --method daily-counts or day-night."
            )


def extract_all(
    method: Method, subjects: Sequence[Subject], workers: Workers, cache: FeatureCache | None
) -> Extracted:
    if cache:
        cache.expire()
    outcomes = workers.map("Reading recordings", partial(_extract, method, cache), subjects)
    extracted = Extracted({}, {}, [])
    for subject, outcome in zip(subjects, outcomes, strict=True):
        if isinstance(outcome, LeftOut):
            extracted.left_out.append(outcome)
        else:
            extracted.features[subject.name], extracted.origins[subject.name] = outcome
    _refuse_copies(
        [subject for subject in subjects if subject.name in extracted.origins], extracted
    )
    return extracted


def _extract(method: Method, cache: FeatureCache | None, subject: Subject) -> _Found | LeftOut:
    # A store changes by the minute, and nothing of a wearer's may outlive their erasure.
    entry = cache.entry(method, subject) if cache and not subject.stored else None
    if cache and entry and (found := cache.read(entry)):
        return found
    try:
        origin = _origin(subject)
        with blaming(subject.where):
            features = method.extract(dataclasses.replace(subject, label="", rating=None))
    except Unusable as reason:
        return LeftOut(subject.name, subject.label, str(reason))
    if cache and entry:
        cache.write(entry, features, origin)
    return features, origin


def _origin(subject: Subject) -> Origin:
    origin = subject.stored.origin() if subject.stored else None
    origins = [_origin_of_file(file) for file in subject.files] + ([origin] if origin else [])
    if not origins:
        raise Unusable("the store holds nothing of this wearer")
    return min(origins, key=lambda each: each.start_ns)


def _origin_of_file(file: CohortFile) -> Origin:
    recording = file.open()
    with blaming(file.where):
        if recording.kind == "raw":
            first = next(chunk for chunk in recording.samples(any_rate=True) if len(chunk))
            # Two figures only: a rate that is measured from the times differs from file to file.
            pace, start_ns = f"{float(f'{first.rate_hz:.2g}'):g} Hz", first.t_ns[0]
        else:
            epochs = recording.epochs()
            pace, start_ns = f"{epochs.epoch_s:g} s epochs", epochs.t_ns[0]
    return Origin(f"{recording.format}, {pace}", recording.serial, int(start_ns))


def _refuse_copies(subjects: Sequence[Subject], extracted: Extracted) -> None:
    """Find a recording that was saved in two forms, such as plain and zipped."""
    seen: dict[tuple[int, bytes], Subject] = {}
    for subject in subjects:
        digest = hashlib.sha256()
        for _, array in sorted(extracted.features[subject.name].arrays.items()):
            digest.update(array.tobytes())
        key = extracted.origins[subject.name].start_ns, digest.digest()
        if (other := seen.setdefault(key, subject)) is not subject:
            raise BadInput(
                f"{subject.where}: subject {quoted(subject.name)} has the same recording as "
                f"subject {quoted(other.name)}, in {other.where}. List it under one subject."
            )
