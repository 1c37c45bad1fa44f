"""`stillwatch password`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_edge.store.database import Store


def password(
    name: Annotated[
        str | None, typer.Argument(help="The account. Leave it out for the only owner.")
    ] = None,
    data: options.DataFolder = None,
) -> None:
    """Set a new password for someone who has lost theirs. Their logins and tokens end."""
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.store.database import Store

    with Store.open(DataFolder.find(data), create=False) as store:
        reset_password(store, name)


def reset_password(store: "Store", name: str | None) -> None:
    """Ask for an account's new password, at a gateway or a hub."""
    from stillwatch_edge.store import accounts
    from stillwatch_edge.store.access_log import COMMAND_LINE, log_access
    from stillwatch_edge.store.login_attempts import forget_attempts
    from stillwatch_server.accounts.passwords import hash_new_password

    with store.read() as connection:
        owners = accounts.all_accounts(connection, role=accounts.Role.OWNER)
        named = accounts.account_named(connection, name) if name else None
    if not owners:
        raise BadInput(
            "There is no account yet. Open the link that Stillwatch prints as it starts."
        )
    account = owners[0] if not name and len(owners) == 1 else named
    if account is None:
        known = ", ".join(repr(owner.name) for owner in owners)
        raise BadInput(f"Give the name of an account. The owners are {known}.")
    question = f"New password for {account.name}"
    typed = typer.prompt(question, hide_input=True, confirmation_prompt=True, err=True)
    password_hash = hash_new_password(typed)
    with store.write() as connection:
        accounts.set_password(connection, account, password_hash)
        forget_attempts(connection, account.name)
        log_access(connection, COMMAND_LINE, "changed", f"The password of {account.name}")
    chatter.print(f"{account.name} can sign in with the new password.")
