"""Which hub a gateway has joined, if any."""

from sqlalchemy import Connection, delete

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.access_log import COMMAND_LINE, log_access
from stillwatch_edge.store.facts import get_fact, set_fact
from stillwatch_edge.store.schema import facts
from stillwatch_edge.uplink.login import Login
from stillwatch_edge.uplink.notes import note_everything, start_noting, stop_noting

_LOGIN_FACT, PROBLEM_FACT = "uplink_login", "uplink_problem"


def joined_hub(connection: Connection) -> Login | None:
    stored = get_fact(connection, _LOGIN_FACT)
    return Login.model_validate_json(stored) if stored else None


def has_login(connection: Connection, login: Login) -> bool:
    return get_fact(connection, _LOGIN_FACT) == login.model_dump_json()


def join_hub(connection: Connection, login: Login) -> None:
    """Forward from now on, the past included. A site's new login carries on from its old one."""
    current = joined_hub(connection)
    if current and current.membership != login.membership:
        raise BadInput(
            f"This gateway already forwards to a hub, as {current.site!r}. "
            "Run `stillwatch uplink leave` first."
        )
    set_fact(connection, _LOGIN_FACT, login.model_dump_json())
    set_fact(connection, PROBLEM_FACT, "")
    if current is None:
        start_noting(connection)
        note_everything(connection, login.membership)
        log_access(connection, COMMAND_LINE, "changed", f"Joined a hub as {login.site}")


def leave_hub(connection: Connection) -> None:
    login = _required(connection)
    stop_noting(connection)
    connection.execute(delete(facts).where(facts.c.name.in_([_LOGIN_FACT, PROBLEM_FACT])))
    log_access(connection, COMMAND_LINE, "changed", f"Left the hub as {login.site}")


def resend(connection: Connection) -> None:
    note_everything(connection, _required(connection).membership)


def _required(connection: Connection) -> Login:
    if login := joined_hub(connection):
        return login
    raise BadInput("This gateway has joined no hub. Begin with `stillwatch uplink join FILE`.")
