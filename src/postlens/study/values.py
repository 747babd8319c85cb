"""The kinds of value that a study holds, each with a message that says how to mend it."""

import ast
import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from postlens.files import binary, plugins
from postlens.files.archive import file_digest
from postlens.files.delimited import THOUSANDS
from postlens.files.text import NUMBER, check_size, folded, plain
from postlens.study.names import safe

LARGEST = 1e12


def suggestion(name: str, known: Iterable[str]) -> str:
    known = list(known)
    close = [other for other in known if other.endswith(f"_{name}")]  # "dps" is no slip for "daps"
    close = close if len(close) > 1 else difflib.get_close_matches(name, known, 1)
    return f"Did you mean {' or '.join(map(repr, close))}?" if close else f"Use one of: {', '.join(known)}."


class KeyFault(ValueError):
    """A fault in one key of the section that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """Keys may be in any letter case, and an unknown one is refused."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"it must hold keys and values, such as {{{next(iter(cls.model_fields))}: ...}}.")
        section = lowered(given)
        for key in section:
            if key not in cls.model_fields:
                mend = "Write decimals with a point." if key.isdigit() else suggestion(key, cls.model_fields)
                raise KeyFault(key, f"this key is unknown. {mend}")
        return {key: value for key, value in section.items() if value is not None}


def lowered(section: dict[Any, Any]) -> dict[str, Any]:
    keys = [folded(str(key)) for key in section]
    for key in keys:
        if keys.count(key) > 1:
            raise KeyFault(key, "this key is given twice. Keep one.")
    return dict(zip(keys, section.values(), strict=True))


def number(value: Any) -> float:
    if isinstance(value, str):
        text = plain(value)
        text = text if THOUSANDS.fullmatch(text) else text.replace(",", ".")
        value = float(text) if NUMBER.fullmatch(text) else value
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or value != value:
        mend = (
            "Write decimals with a point."
            if isinstance(value, str) and "," in value
            else "Write one like -0.5 or 1e-3."
        )
        raise ValueError(f"{value!r:.40} is not a number. {mend}")
    if not -LARGEST <= value <= LARGEST:
        raise ValueError(f"{value!r:.40} is past the limit of ±{LARGEST:g}. Use a smaller value.")
    return float(value)


def whole(value: Any) -> int:
    value = number(value.replace("_", "") if isinstance(value, str) else value)
    if not value.is_integer():
        raise ValueError(f"{value} must be a whole number.")
    return int(value)


def numbers(value: Any) -> Any:
    """A number, or lists of them in a rectangle."""

    def convert(item: Any) -> Any:
        return [convert(part) for part in item] if isinstance(item, list | tuple) else number(listed(item)[0])

    converted = convert(value.tolist() if hasattr(value, "tolist") else value)
    try:
        size = np.size(converted)
    except ValueError:
        raise ValueError("its rows have different lengths. Give each the same number of values.") from None
    if not size:
        raise ValueError("it is empty. Give at least one number.")
    return converted


def name(value: Any) -> str:
    text = str(value) if isinstance(value, int | float) else value
    if not isinstance(text, str) or not text or not text.isprintable() or len(safe(text).encode()) > 120:
        raise ValueError(f"{value!r:.40} is no name. Use one short line of text.")
    return text


def listed(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d+,\d+", plain(value)):
        raise ValueError(f"{value!r} may be one number or two. Write decimals with a point, and lists in [ ].")
    return list(value) if isinstance(value, list | tuple) else [value]


def file(value: Any, info: ValidationInfo) -> dict[str, Any]:
    """A file, known from here on by its content. The Python API gives an object in its place."""
    if isinstance(value, Given):
        return {"object": value.object}
    if not isinstance(value, str):
        raise ValueError("it must be a file's path.")
    path = _folder(info) / value
    if not path.is_file():
        raise ValueError(f"there is no file {path}. Paths are relative to the study file.")
    check_size(path, binary.MAX_BYTES)
    return {"path": value, "sha256": file_digest(path)}


def function(value: Any, info: ValidationInfo) -> dict[str, Any]:
    """A function in a file, with the neighbouring modules that it imports. None of it is run yet."""
    if isinstance(value, Given):
        return {"object": value.object}
    path, _, wanted = str(value).rpartition(":")
    if not path.endswith(".py") or not wanted.isidentifier():
        raise ValueError(f"{value!r} must have the form file.py:function.")
    source, script = file(path, info), _folder(info) / path
    nodes = list(ast.walk(plugins.parse(script)))
    bound = {getattr(node, field, None) for node in nodes for field in ("name", "id", "asname")}
    if not bound & {wanted, "*"}:
        functions = [node.name for node in nodes if isinstance(node, ast.FunctionDef)]
        raise ValueError(f"{path} has no function {wanted!r}. {suggestion(wanted, functions) if functions else ''}")
    closure = plugins.import_closure([script], script.parent, lambda p: list(plugins.imported_names(plugins.parse(p))))
    others = [Path(path).parent / other.relative_to(script.parent) for other in closure if other != script]
    return source | {"function": wanted, "imports": [file(other.as_posix(), info) for other in others]}


def numbers_or_file(value: Any, info: ValidationInfo) -> Any:
    return file(value, info) if is_path(value) or isinstance(value, Given) else numbers(value)


def is_path(value: Any) -> bool:
    return isinstance(value, str) and bool(re.search(r"\w\.[A-Za-z]\w*$", value)) and not NUMBER.fullmatch(plain(value))


def ones_for_true(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        return [ones_for_true(item) for item in value]
    return {"true": 1, "false": 0}.get(str(value).lower(), value)


def _folder(info: ValidationInfo) -> Path:
    return Path((info.context or {})["folder"])


class Given:
    """An array or a function that the Python API passes where a study file would name a file."""

    def __init__(self, object: Any) -> None:
        self.object = object


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Time = Annotated[Number, Field(ge=1e-6, le=1)]
Whole = Annotated[int, BeforeValidator(whole), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Numbers = Annotated[Any, AfterValidator(numbers)]
NumbersOrFile = Annotated[Any, AfterValidator(numbers_or_file)]
File = Annotated[Any, AfterValidator(file)]
Function = Annotated[Any, AfterValidator(function)]
Name = Annotated[str, BeforeValidator(name)]
Listed = BeforeValidator(listed)  # one item stands for a list of one
Word = BeforeValidator(lambda value: folded(value) if isinstance(value, str) else value)
