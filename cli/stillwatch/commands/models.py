"""`stillwatch models`."""

import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stillwatch import options
from stillwatch.terminal import out, print_json

if TYPE_CHECKING:
    from stillwatch_edge.folder import DataFolder
    from stillwatch_models.cards import Card

models = typer.Typer(help="List, install and roll back the models that the gateway scores with.")


@models.callback(invoke_without_command=True)
def _without_a_command(
    context: typer.Context, json: options.Json = False, data: options.DataFolder = None
) -> None:
    context.obj = json, data
    if context.invoked_subcommand is None:
        list_(context)


@models.command("list")
def list_(
    context: typer.Context, json: options.Json = False, data: options.DataFolder = None
) -> None:
    """Show the shipped and the installed models, and which are in use."""
    json, folder = _settled(context, json, data)
    _show(folder, json)


@models.command()
def install(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `train` wrote.")],
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Check a model and score with it from now on. A running gateway switches by itself."""
    from stillwatch_edge import installed
    from stillwatch_edge.store.database import Store
    from stillwatch_models.scoring import load_live

    json, folder = _settled(context, json, data)
    cards = [model.card for model in load_live(source).values()]
    with Store.open(folder) as store:
        installation, is_new = installed.install(store, source, int(time.time()))
    if not json:
        names = " and ".join(installation.names.values())
        out.print(f"{'Installed' if is_new else 'Already installed:'} {names}.")
        for limit in (limit for card in cards for limit in card.limits):
            out.print(f"  {limit}")
    _show(folder, json)


@models.command()
def rollback(
    context: typer.Context,
    shipped: Annotated[bool, typer.Option("--shipped", help="Undo every installation.")] = False,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Go back to the model before the last installation. Stored records stay as they are."""
    from stillwatch_edge import installed
    from stillwatch_edge.store.database import Store

    json, folder = _settled(context, json, data)
    with Store.open(folder, create=False) as store:
        undone = installed.roll_back(store, to_shipped=shipped)
    if not json:
        out.print(f"Rolled back {', '.join(n for each in undone for n in each.names.values())}.")
    _show(folder, json)


def _settled(context: typer.Context, json: bool, data: Path | None) -> tuple[bool, "DataFolder"]:
    """Take the options from either side of the subcommand."""
    from stillwatch_edge.folder import DataFolder

    return json or context.obj[0], DataFolder.find(data or context.obj[1])


def _show(folder: "DataFolder", json: bool) -> None:
    for row in _rows(folder):
        if json:
            print_json(row)
            continue
        when = f"installed {row['installed'][:10]}" if row["installed"] else "shipped"
        result = "" if row["auc"] is None else f", AUC {row['auc']:.2f}"
        out.print(f"{row['state']:12} {row['role']:8} {row['name']}  ({when}{result})")
        if row["problem"]:
            out.print(f"  {row['problem']}")


def _rows(folder: "DataFolder") -> list[dict[str, Any]]:
    """Return the newest first. Listing makes no data folder."""
    from stillwatch_edge import installed
    from stillwatch_edge.store.database import Store
    from stillwatch_models.scoring import load_models

    rows = []
    if folder.database.exists():
        with Store.open(folder, create=False) as store, store.read() as connection:
            history, cards = (
                installed.history(connection),
                installed.known_cards(folder, connection),
            )
        for each in reversed(history):
            problem = None if each.rolled_back else installed.damage(folder, each)
            state = "rolled back" if each.rolled_back else "damaged" if problem else "standby"
            when = datetime.fromtimestamp(each.installed_s, UTC).astimezone().isoformat()
            facts = {"state": state, "installed": when, "problem": problem}
            rows += [_row(name, role, cards.get(name)) | facts for role, name in each.names.items()]
    shipped = load_models()
    rows += [_row(m.versioned_name, m.card.role, m.card) for m in (shipped.risk, shipped.context)]
    first_ready = {row["role"]: row for row in reversed(rows) if row["state"] == "standby"}
    for row in first_ready.values():
        row["state"] = "in use"
    return rows


def _row(name: str, role: str, card: "Card | None") -> dict[str, Any]:
    auc = card.performance.get("auc") if card else None
    return {
        **{"name": name, "role": role, "span": card and card.span, "state": "standby"},
        **{"installed": None, "auc": auc and auc.value, "summary": card and card.summary},
        "problem": None,
    }
