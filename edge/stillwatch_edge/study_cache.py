"""Where studies keep the features of recordings between runs."""

import shutil
from contextlib import suppress
from pathlib import Path

from stillwatch_edge.folder import DataFolder


def cache_folder(folder: DataFolder) -> Path:
    return folder.root / "feature-cache"


def forget_cached_features(folder: DataFolder) -> None:
    """Delete the whole cache: a cohort may list a wearer's files under any name."""
    with suppress(FileNotFoundError):
        shutil.rmtree(cache_folder(folder))
