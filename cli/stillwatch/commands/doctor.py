"""`stillwatch doctor`."""

import os
import time
from dataclasses import asdict
from typing import Annotated

import typer
from rich.text import Text

from stillwatch import options
from stillwatch.terminal import out, print_json

_STYLES = {"ok": "green", "warning": "yellow", "failure": "bold red"}  # from best to worst


def doctor(
    device: Annotated[
        str | None,
        typer.Option(metavar="ALIAS", help="Only tell which device the log means by this."),
    ] = None,
    as_json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Examine a gateway or a hub, running or not, and change nothing. A failure exits with 1."""
    from stillwatch_edge.doctor.examination import examine, find_device
    from stillwatch_edge.folder import DataFolder
    from stillwatch_server.hub.config import config_file
    from stillwatch_server.monitoring.hub_doctor import examine_hub

    folder = DataFolder.find(data)
    if device is not None:
        name, alias = find_device(folder, device)
        if as_json:
            print_json({"device": name, "alias": alias})
        else:
            out.print(f"{alias} is {name}.")
        return
    findings = []
    is_hub = os.path.lexists(config_file(folder))
    for check, finding in (examine_hub if is_hub else examine)(folder, int(time.time())):
        findings.append({"check": check, **asdict(finding)})
        if not as_json:
            status = f"{finding.status:8}", _STYLES[finding.status]
            remedy = f"\n{'':20}{finding.remedy}" if finding.remedy else ""
            out.print(Text.assemble(status, f"{check:12}{finding.cause}{remedy}"))
    worst = max((each["status"] for each in findings), key=list(_STYLES).index)
    if as_json:
        print_json({"status": worst, "findings": findings})
    if worst == "failure":
        raise typer.Exit(1)
