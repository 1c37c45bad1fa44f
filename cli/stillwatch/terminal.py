"""Results go to standard output, and everything else to standard error."""

import json
from collections.abc import Mapping

from rich.console import Console

# Markup is off, so that a name or a path with brackets in it stays text.
out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
chatter = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def print_json(value: Mapping[str, object]) -> None:
    """Print one JSON object on a line of its own."""
    print(json.dumps(value, allow_nan=False), flush=True)
