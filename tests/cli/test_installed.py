"""The package works once installed, away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support.days import replayed, simulated, write_table
from tests.support.needs import ROOT, program

WRIST = simulated("2026-03-02T15:00:00Z", ("calm", 2))
# The build tools and dependencies are those already here, so nothing is downloaded.
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")


def call(*command, cwd=None):
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    return str(next(folder.glob("*.whl")))


def git_url(folder):
    git, clone = program("git", "git"), folder / "clone"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".venv", ".git", ".*_cache"))
    identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    for step in (("init",), ("add", "."), (*identity, "commit", "--no-gpg-sign", "-m", "All")):
        call(git, *step, cwd=clone)
    return f"git+{clone.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_replay_and_the_store_work_from_an_installation(tmp_path, source):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    # A folder named in a .pth file has its own .pth files ignored, and so the checkout stays out.
    packages = next(home.glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    call(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", source(tmp_path))

    found_at = call(python, "-c", "import stillwatch_models as m; print(m.__file__)", cwd=tmp_path)
    assert found_at.startswith(str(packages))
    command, file = home / "bin" / "stillwatch", write_table(tmp_path / "wrist.csv", WRIST)
    printed = call(command, "replay", file, "--json", cwd=tmp_path)
    assert list(map(json.loads, printed.splitlines())) == [r.as_dict() for r in replayed(WRIST)]
    new = ("--wearer", "Ada", "--tz", "UTC", "--consent", "A test", "--data", tmp_path / "data")
    assert "2 minutes" in call(command, "import", file, *new, cwd=tmp_path)
