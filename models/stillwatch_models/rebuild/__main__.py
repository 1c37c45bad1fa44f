"""`python -m stillwatch_models.rebuild DATA [--out DIR] [--seed N]`"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_models.scoring import SHIPPED

_MAX_SEED = 2**30


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m stillwatch_models.rebuild",
        description="Train, measure and export the context and restlessness models.",
    )
    parser.add_argument("data", type=Path, help="the folder with the public recordings' archives")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="default: the shipped models")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    options = parser.parse_args(arguments)
    if not 0 <= options.seed <= _MAX_SEED:
        parser.error(f"--seed must be from 0 to {_MAX_SEED}")
    try:
        _rebuild(options.data, options.out, options.seed)
    except StillwatchError as error:
        _report(str(error))
        return 2 if isinstance(error, BadInput) else 1
    return 0


def _rebuild(data: Path, out: Path, seed: int) -> None:
    try:
        from threadpoolctl import threadpool_limits

        from stillwatch_models.rebuild.build import build
        from stillwatch_models.rebuild.recordings import read_all
    except ModuleNotFoundError as error:
        raise BadInput(f"Training needs {error.name}. Run pip install '.[train]'.") from error
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise BadInput(f"{existing} is not a folder that can be written to. Give another --out.")
    _report("Reading the recordings")
    with threadpool_limits(1):  # sums come out the same only on the same number of threads
        cards = build(read_all(data), out, seed, _report)
    for card in cards:
        print(out / f"{card.name}.onnx")
        for name, figure in card.performance.items():
            print(f"  {name:<44}{figure.value}")


def _report(line: str) -> None:
    print(line, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
