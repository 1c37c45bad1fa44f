"""A posted form: what was typed, and what is wrong with each field."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, TypeVar

from fastapi import Depends, Request
from starlette.datastructures import FormData, UploadFile

from stillwatch_bridge.errors import BadInput

Value = TypeVar("Value")


class Form:
    """The macros in `ui.html` show its errors, and fill each field with what was typed."""

    def __init__(self, data: FormData | None = None) -> None:
        self.is_posted = data is not None
        self.errors: dict[str, str] = {}
        self._data = data or FormData()

    def __getitem__(self, name: str) -> str:
        """Return a field's text as typed, or "" if it is missing."""
        return next(iter(self.all(name)), "")

    def has(self, name: str) -> bool:
        return name in self._data

    def all(self, name: str) -> list[str]:
        return [value for value in self._data.getlist(name) if isinstance(value, str)]

    def file(self, name: str) -> UploadFile | None:
        upload = self._data.get(name)
        return upload if isinstance(upload, UploadFile) and upload.filename else None

    @contextmanager
    def checking(self, name: str) -> Iterator[None]:
        """Blame this field for `BadInput` in the block. Open any transaction inside it."""
        try:
            yield
        except BadInput as error:
            self.errors.setdefault(name, str(error))

    def read(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        """Return the field as `parse` reads it, or note its `BadInput` and return None."""
        with self.checking(name):
            return parse(self[name])
        return None


async def _posted(request: Request) -> Form:
    return Form(await request.form())


PostedForm = Annotated[Form, Depends(_posted)]
