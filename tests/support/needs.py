"""What some tests need beyond the checkout. Each skips with its reason when that is missing."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
EXAM = "data/exam-recording/ACC.csv"


def shared(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs the public recordings: ../shared/{relative}")
    return path


def program(name, package):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"needs {name}: apt install {package}")
    return path
