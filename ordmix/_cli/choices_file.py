"""Saved choices: writing them, and reading them from any version that was released.

The file's "columns" are also the rows of a codebook, so that Python can use them as they are.
"""

import json
from pathlib import Path
from typing import Any

from ordmix._cli.choices import Choices
from ordmix._data.files.writing import atomic_text
from ordmix.exceptions import DataError

_FORMAT = "ordmix choices"
_VERSION = 2


def save_choices(choices: Choices, path: Path) -> None:
    content = {"format": _FORMAT, "format_version": _VERSION, **choices._asdict()}
    del content["columns"]  # they are long, so they go last
    content["where"] = {name: row_filter._asdict() for name, row_filter in choices.where.items()}
    content["names"] = [naming._asdict() for naming in choices.names]
    content["columns"] = choices.codebook_rows()
    with atomic_text(path) as file:
        json.dump(content, file, ensure_ascii=False, indent=1)


def holds_choices(path: Path) -> bool:
    with path.open("rb") as file:
        return f'"{_FORMAT}"'.encode() in file.read(100)


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """There a filter was a list of answers that kept no blanks, and scales were always in use."""
    where = content.get("where", {})
    columns = [row | {"own_scale": row.get("scale", "")} for row in content["columns"]]
    return content | {
        "where": {name: {"answers": kept, "keeps_blanks": False} for name, kept in where.items()},
        "columns": columns,
        "use_scales": any(row["own_scale"] for row in columns),
    }


def _choices_in(content: dict[str, Any]) -> Choices:
    del content["format"]
    version = content.pop("format_version")
    if version > _VERSION:
        raise DataError("A newer ordmix saved them. Upgrade ordmix.")
    if version == 1:
        content = _from_version_1(content)
    columns = {row["column"]: row | {"scale": row["own_scale"]} for row in content["columns"]}
    return Choices(content["file"]).setting(**content | {"columns": columns})


def read_choices(path: Path) -> Choices:
    if not holds_choices(path):
        raise DataError(f"{path.name} does not hold choices that ordmix's app saved.")
    try:
        return _choices_in(json.loads(path.read_bytes()))
    except DataError as error:
        cause = str(error)
    except (ValueError, TypeError, KeyError, AttributeError):
        cause = "The file is damaged: it was cut short or edited. Save them again from the app."
    raise DataError(f"Cannot use the choices in {path.name}. {cause}")
