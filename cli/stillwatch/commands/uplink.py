"""`stillwatch uplink`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, out, print_json

if TYPE_CHECKING:
    from stillwatch_edge.store.database import Store

uplink = typer.Typer(help="Forward this gateway's records to a hub, and see how that stands.")


@uplink.callback(invoke_without_command=True)
def _without_a_command(
    context: typer.Context, json: options.Json = False, data: options.DataFolder = None
) -> None:
    context.obj = data
    if context.invoked_subcommand is None:
        status(context, json)


@uplink.command()
def status(
    context: typer.Context, json: options.Json = False, data: options.DataFolder = None
) -> None:
    """Show what waits to be forwarded, and why."""
    from datetime import datetime

    from stillwatch_edge.uplink.status import uplink_status

    with _store(context, data) as store, store.read() as connection:
        state = uplink_status(connection)
    if json:
        print_json({"joined": state is not None, **(asdict(state) if state else {})})
    elif state is None:
        out.print("This gateway has joined no hub, and forwards nothing.")
    else:
        out.print(f"This gateway forwards to a hub as {state.site}.")
        out.print(f"Changes that wait: {state.depth:,}. Erasures among them: {state.erasures:,}.")
        if state.oldest_s:
            oldest = datetime.fromtimestamp(state.oldest_s).astimezone()
            out.print(f"The oldest is from {oldest:%Y-%m-%d %H:%M}.")
        if not store.folder.is_served:
            out.print("Nothing is sent until `stillwatch serve` runs.")
        elif state.problem:
            out.print(state.problem)


@uplink.command()
def join(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="The login from `stillwatch hub add-site`.")],
    data: options.DataFolder = None,
) -> None:
    """Forward the records, past and future, of every child who has consent."""
    import asyncio

    from stillwatch_edge.uplink.link import check_login
    from stillwatch_edge.uplink.login import Login
    from stillwatch_edge.uplink.membership import join_hub

    login = Login.read(file)
    asyncio.run(check_login(login))
    with _store(context, data, create=True) as store, store.write() as connection:
        join_hub(connection, login)
    chatter.print(f"This gateway has joined the hub as {login.site}. You can now delete {file}.")
    chatter.print("It forwards records, never raw samples, while `stillwatch serve` runs.")


@uplink.command()
def leave(context: typer.Context, data: options.DataFolder = None) -> None:
    """Stop forwarding, and forget the login. The hub keeps what it has."""
    from stillwatch_edge.uplink.membership import leave_hub
    from stillwatch_edge.uplink.status import uplink_status

    with _store(context, data) as store, store.write() as connection:
        state = uplink_status(connection)
        leave_hub(connection)
    chatter.print("This gateway has left the hub, which keeps what it was sent.")
    if state and state.depth:
        chatter.print(
            f"Changes that it never got: {state.depth:,}. Erasures among them: "
            f"{state.erasures:,}. Join again to send them, or tell whoever runs the hub."
        )


@uplink.command()
def resend(context: typer.Context, data: options.DataFolder = None) -> None:
    """Send everything again, as after the hub has lost data."""
    from stillwatch_edge.uplink import membership

    with _store(context, data) as store, store.write() as connection:
        membership.resend(connection)
    chatter.print("Everything will be sent again while `stillwatch serve` runs.")


def _store(context: typer.Context, data: Path | None, *, create: bool = False) -> "Store":
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.store.database import Store

    return Store.open(DataFolder.find(data or context.obj), create=create)
