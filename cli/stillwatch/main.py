"""The `stillwatch` command."""

import io
import os
import pkgutil
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from stillwatch import commands, options
from stillwatch.terminal import chatter
from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_models.allocator import keep_freed_memory

# A traceback's local variables would print a child's data.
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _add_commands() -> None:
    """Each module in `commands` holds a function, or a group of commands, of its own name."""
    for module in pkgutil.iter_modules(commands.__path__):
        command = getattr(import_module(f"{commands.__name__}.{module.name}"), module.name)
        name = module.name.removesuffix("_")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)


_add_commands()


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
    # Our arrays are small: more BLAS threads only spin, on cores that other work needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    try:
        app(prog_name="stillwatch")
    except StillwatchError as error:
        chatter.print(f"stillwatch: {error}")
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        chatter.print(f"stillwatch: {where}{error.strerror or error}.")
        sys.exit(2 if error.filename else 1)
