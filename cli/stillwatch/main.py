"""The `stillwatch` command."""

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from stillwatch import options
from stillwatch.commands.demo import demo
from stillwatch.commands.enroll import enroll
from stillwatch.commands.export import export
from stillwatch.commands.inspect import inspect
from stillwatch.commands.replay import replay
from stillwatch.commands.serve import serve
from stillwatch.terminal import chatter
from stillwatch_bridge.errors import BadInput, StillwatchError

# A traceback's local variables would print a child's data.
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(demo)
app.command()(inspect)
app.command()(replay)
app.command()(enroll)
app.command()(serve)
app.command()(export)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("stillwatch"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    data: options.DataFolder = None,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Finds a child's quiet moments in wrist movement, and scores them. A score is no diagnosis."""
    if data:
        os.environ["STILLWATCH_DATA"] = str(data)


def main() -> None:
    """Run the command. Bad input exits with 2, and any other failure with 1."""
    try:
        app(prog_name="stillwatch")
    except StillwatchError as error:
        chatter.print(f"stillwatch: {error}")
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        chatter.print(f"stillwatch: {where}{error.strerror or error}.")
        sys.exit(2 if error.filename else 1)
