"""Model folders: NAME.onnx beside NAME.json, a card that says what the model is and checks it."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    JsonValue,
    ValidationError,
    field_validator,
)

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Floats

CARD_FORMAT = 1
# The key in a graph's metadata under which it lists its own inputs, as JSON.
INPUTS_KEY = "stillwatch.inputs"
MAX_CARD_BYTES = 1 << 20
MAX_MODEL_BYTES = 256 << 20
MAX_DRIVERS = 4

# The pipeline runs a context and a risk model, and a fragment model beside them if it has one. A
# screening model scores a school morning, and an offline one is for other programs.
Role = Literal["context", "risk", "screening", "fragment", "offline"]
Text = Annotated[str, Field(min_length=1)]
Score = Annotated[float, Field(gt=0, lt=1)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class Source(_Part):
    """A data set that a model learned from."""

    name: Text
    credit: Text
    licence: Text
    use: Text


class Figure(_Part):
    """One measured result, and what it was measured on."""

    value: FiniteFloat
    measured_on: Text


class Card(_Part):
    """What a model is for, what it takes, where it comes from and how far it can be trusted.

    The graph takes one float32 tensor `(rows, inputs, *input_shape)`. The last column of its
    output `output` is the score, from 0 to 1.
    """

    format: int = CARD_FORMAT
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")
    role: Role
    span: Literal["minute", "slot", "fragment", "morning", "day", "recording"]
    summary: Text
    inputs: tuple[Text, ...] = Field(min_length=1)
    input_shape: tuple[int, ...] = Field(default=(), max_length=8)
    output: Text = Field(default="probabilities", max_length=200)
    training_data: tuple[Source, ...] = Field(min_length=1)
    training: dict[str, JsonValue] = {}
    performance: dict[str, Figure]
    limits: tuple[Text, ...] = Field(min_length=1)
    # Of a risk model: its score at each percentile of the reference data, and the usual inputs.
    reference: dict[int, Score] = {}
    typical_inputs: tuple[Annotated[float, Field(ge=-1e30, le=1e30)], ...] = ()
    # The inputs whose effect each minute records, where that is not all of them.
    drivers: tuple[Text, ...] = Field(default=(), max_length=MAX_DRIVERS)
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")

    @property
    def versioned_name(self) -> str:
        return f"{self.name}-{self.sha256[:8]}"

    @property
    def driver_names(self) -> tuple[str, ...]:
        """The input that each of a minute's `drivers` stands for."""
        return self.drivers or self.inputs[:MAX_DRIVERS]

    @field_validator("reference")
    @classmethod
    def _rises(cls, reference: dict[int, float]) -> dict[int, float]:
        scores = [reference[percentile] for percentile in sorted(reference)]
        if scores != sorted(scores):
            raise ValueError("scores must not fall as the percentile rises")
        return reference


@dataclass(frozen=True)
class Model:
    """An ONNX graph that agrees with its card."""

    card: Card
    card_path: Path
    session: Any

    @property
    def versioned_name(self) -> str:
        return self.card.versioned_name

    def predict(self, rows: Floats) -> Floats:
        """Return the score of each row."""
        feed = {self.session.get_inputs()[0].name: rows}
        (scores,) = self.session.run([self.card.output], feed)
        return np.asarray(scores, dtype=np.float32).reshape(len(rows), -1)[:, -1]


def load_folder(folder: Path) -> dict[Role, Model]:
    """Load each model of a folder, by role. Any fault refuses the whole folder."""
    if not folder.is_dir():
        raise BadInput(f"{folder} is not a folder. Give one that holds NAME.onnx and NAME.json.")
    models: dict[Role, Model] = {}
    # Hidden files are left out because macOS writes ._NAME.onnx when it copies to a USB stick.
    for path in sorted(folder.glob("[!.]*.onnx")):
        model = load_model(path)
        if (other := models.setdefault(model.card.role, model)) is not model:
            raise BadInput(
                f"{other.card_path} and {model.card_path} are both {model.card.role} models. "
                "Keep one of them in the folder."
            )
    _refuse_cards_without_models(folder)
    if not models:
        raise BadInput(f"{folder} holds no model. It needs NAME.onnx and its card, NAME.json.")
    return models


def load_model(path: Path) -> Model:
    """Load an ONNX file, once it is shown to be the one that its card describes."""
    card_path = path.with_suffix(".json")
    card = read_card(card_path)
    graph = _read(path, MAX_MODEL_BYTES)
    if checksum(graph) != card.sha256:
        raise _mismatch(path, "its checksum (sha256) differs")
    try:
        model = Model(card, card_path, open_session(graph))
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise BadInput(f"{path} is not an ONNX model that can be run. Export it again.") from error
    _check_inputs(path, model)
    _check_output(path, model)
    return model


def read_card(path: Path) -> Card:
    try:
        fields = json.loads(_read(path, MAX_CARD_BYTES))
    except BadInput:
        raise
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not JSON ({error}). Restore the model's card.") from error
    if not isinstance(fields, dict) or "format" not in fields:
        raise BadInput(f"{path} is not a model card: it has no `format`. Restore the card.")
    if fields["format"] != CARD_FORMAT:
        raise BadInput(
            f"{path} is not in card format {CARD_FORMAT}, which this version reads. "
            "Update Stillwatch, or export the model again."
        )
    try:
        return Card.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        raise BadInput(f"{path}: `{field}`: {first['msg']}. Correct the card.") from error


def write_model(folder: Path, graph: bytes, card: Card) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{card.name}.onnx").write_bytes(graph)
    (folder / f"{card.name}.json").write_text(card.model_dump_json(indent=2) + "\n", "utf-8")


def checksum(graph: bytes) -> str:
    return hashlib.sha256(graph).hexdigest()


def open_session(graph: bytes) -> Any:
    """Return an onnxruntime session that uses one thread and reports to nobody."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read when the library loads
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # faults reach the user as BadInput, not as its log lines
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


def _read(path: Path, limit_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise BadInput(f"{path} is missing. A model needs both NAME.onnx and NAME.json.")
        if path.stat().st_size > limit_bytes:
            raise BadInput(
                f"{path} is over the limit of {limit_bytes >> 20} MB. Use a smaller one."
            )
        return path.read_bytes()
    except OSError as error:
        raise BadInput(f"{path} cannot be read: {error.strerror}. Check its access.") from error


def _refuse_cards_without_models(folder: Path) -> None:
    """Keep a half-copied folder from quietly leaving an earlier model in use."""
    for path in sorted(folder.glob("[!.]*.json")):
        if path.with_suffix(".onnx").exists():
            continue
        try:
            read_card(path)
        except BadInput:
            continue  # some other JSON file, such as a study's results
        raise BadInput(f"{path.with_suffix('.onnx')} is missing. Copy it in beside its card.")


def _check_inputs(path: Path, model: Model) -> None:
    card, tensors = model.card, model.session.get_inputs()
    shape = [len(card.inputs), *card.input_shape]
    if len(tensors) != 1 or tensors[0].type != "tensor(float)" or tensors[0].shape[1:] != shape:
        raise _mismatch(path, f"its inputs are not one float tensor with rows of shape {shape}")
    listed = model.session.get_modelmeta().custom_metadata_map.get(INPUTS_KEY)
    if listed is not None and listed != json.dumps(card.inputs):
        raise _mismatch(path, "its inputs have other names or another order")
    if not set(card.drivers) <= set(card.inputs):
        raise _mismatch(path, "`drivers` names something that is not among its inputs")
    if len(card.typical_inputs) not in (0, len(card.inputs)):
        raise _mismatch(path, "`typical_inputs` does not have one value for each of its inputs")


def _check_output(path: Path, model: Model) -> None:
    card = model.card
    try:
        scores = model.predict(np.zeros((2, len(card.inputs), *card.input_shape), np.float32))
    except Exception as error:
        raise _mismatch(path, f"it gives no output `{card.output}` for several rows") from error
    if not ((scores >= 0) & (scores <= 1)).all():
        raise _mismatch(path, f"its output `{card.output}` is not a score from 0 to 1")


def _mismatch(path: Path, cause: str) -> BadInput:
    return BadInput(
        f"{path} does not match its card {path.with_suffix('.json').name}: {cause}. "
        "Restore both files from the same export."
    )
