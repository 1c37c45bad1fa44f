"""`stillwatch explain`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options, terminal
from stillwatch_bridge.errors import BadInput

if TYPE_CHECKING:
    from stillwatch_models.cards import Card
    from stillwatch_models.spectrogram.explanation import Explanation

_NO_DIAGNOSIS = "A score is no diagnosis, and a map shows what the model uses, not a cause."


def explain(
    file: options.RecordingFile,
    model: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder from `train --method spectrogram`.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR|PAGE.html", help="Write the map as an HTML page, and as CSV."),
    ] = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    json: options.Json = False,
    data: options.DataFolder = None,
) -> None:
    """Draw where in time and frequency a spectrogram network looks. Nothing is stored."""
    from stillwatch_bridge.files import open_recording
    from stillwatch_models.spectrogram.explaining import explain_recording
    from stillwatch_models.spectrogram.model import load_fragment_model
    from stillwatch_models.spectrogram.plots import map_as_text

    network = load_fragment_model(model)
    recording = open_recording(file, tz=tz, date_order=date_order)
    if out:
        _check_out(out, file)
    with terminal.progress_bar("Mapping") as show:
        found = explain_recording(recording, network, show)
    notes = list(recording.warnings)
    if json:
        printed = found.as_dict()
        terminal.print_json(printed | {"warnings": [*printed["warnings"], *notes]})
    else:
        drawn = [] if found.image is None else ["", *map_as_text(found.image, found.framing), ""]
        for line in (*found.sentences(), *drawn, f"The model is {found.model}. {_NO_DIAGNOSIS}"):
            terminal.out.print(line)
        for note in notes:
            terminal.chatter.print(f"Note: {note}")
    if out:
        page = _write_page(out, file.name, found, network.model.card, notes)
        terminal.chatter.print(f"The page is {page}")


def _check_out(out: Path, file: Path) -> None:
    from stillwatch_models.study.report import check_out, page_path, tables_folder

    check_out(out)
    for path in (page_path(out), tables_folder(out) / "occlusion_map.csv"):
        if path.exists() and path.samefile(file):
            raise BadInput(f"--out {out} would overwrite the recording. Name another place.")


def _write_page(
    out: Path, name: str, found: "Explanation", card: "Card", notes: Sequence[str]
) -> Path:
    from stillwatch_models.spectrogram.plots import map_axes, map_rows, map_trace
    from stillwatch_models.study.report import write_report
    from stillwatch_models.study.sections import Section, Table

    figures, rows = [], []
    if found.image is not None:
        figures = [{"data": [map_trace(found.image, found.framing)], "layout": map_axes()}]
        rows = map_rows(found.image, found.framing)
    sources = [f"Made from {source.name}: {source.credit}." for source in card.training_data]
    table = Table("occlusion_map", "The map's values", rows)
    sections = [
        Section("Occlusion map", found.sentences(), [table], figures),
        Section(f"The model, {found.model}", [card.summary, *card.limits, *sources]),
    ]
    title = f"What the network sees in {name}"
    return write_report(out, title, sections, lead=[_NO_DIAGNOSIS], warnings=notes)
