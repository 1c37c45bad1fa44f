"""The benchmarks' runner and measuring. The benchmarks themselves are run by hand."""

import pkgutil
import sys
from importlib import import_module

import pytest

import benchmarks
from benchmarks.__main__ import BENCHMARKS, main, run
from benchmarks.measuring import run_process


def test_every_benchmark_is_listed_and_can_be_imported():
    names = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    modules = {name: import_module(f"benchmarks.{name}") for name in names if name != "__main__"}
    assert {name for name, module in modules.items() if hasattr(module, "main")} == set(BENCHMARKS)


def test_a_wrong_name_runs_nothing(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["features", "week", "nope"])
    assert "nope is none of features" in capsys.readouterr().err


def test_a_benchmark_that_fails_or_overruns_is_reported():
    assert run([sys.executable, "-c", "pass"], 100) is None
    assert run([sys.executable, "-c", "raise SystemExit(3)"], 100) == "failed with status 3"
    assert run([sys.executable, "-c", "import time; time.sleep(999)"], 0.5).startswith(
        "was stopped"
    )


def test_a_peak_is_the_childs_own():
    _held = b"x" * 200_000_000
    small, large = (run_process(sys.executable, "-c", f"b'x' * {n}") for n in (1, 100_000_000))
    assert small.peak_mb < 50
    assert 100 < large.peak_mb < 150
