"""Results go to standard output, and everything else to standard error."""

import json
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

# Markup is off, so that a name or a path with brackets in it stays text.
out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
chatter = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def print_json(value: Mapping[str, object]) -> None:
    """Print one JSON object on a line of its own."""
    print(json.dumps(value, allow_nan=False), flush=True)


@contextmanager
def progress_bar(doing: str) -> Iterator[Callable[[float], None]]:
    """Show progress in a terminal. Call what this gives with the share done, from 0 to 1."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=chatter,
        transient=True,
        disable=not chatter.is_terminal,
        redirect_stdout=out.is_terminal,
    ) as progress:
        task = progress.add_task(doing, total=1)
        yield lambda share: progress.update(task, completed=share)


def start_logging(
    level: int = logging.INFO, key: bytes | None = None, log_format: str = "auto"
) -> bool:
    """Log to standard error, with aliases made from `key`. Return whether the lines are JSON."""
    from stillwatch_edge.logs import log_to_stderr

    as_json = log_format == "json" or (log_format == "auto" and not sys.stderr.isatty())
    log_to_stderr(level, key, as_json=as_json)
    return as_json
