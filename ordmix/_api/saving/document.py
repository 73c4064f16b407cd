"""The file around a saved model's content: its name, version and checksum.

A file of any released format must go on loading. A change to the content needs a new version
number, a migration, and a fixture in the tests.
"""

import hashlib
import json
import zlib
from os import PathLike
from pathlib import Path

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.groups.compared import FittedComparison
from ordmix._api.saving.comparisons import comparison_from, comparison_record
from ordmix._api.saving.migrations import Record, migrate
from ordmix._api.saving.records import fitted_from, record_of
from ordmix._data.files.writing import atomic_text, check_writable
from ordmix._version import __version__
from ordmix.exceptions import SavedModelError

_FORMAT = "ordmix model"
_FORMAT_VERSION = 6


def _checksum(content: Record) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_model(
    saved: Fitted | FittedComparison, path: str | PathLike[str], include_data: bool
) -> None:
    """Write a fit, or groups or waves with their fit. The data's own file is never overwritten."""
    fitted = saved if isinstance(saved, Fitted) else saved.fitted
    check_writable(path, fitted.fit.survey.files)
    content = record_of(fitted, include_data)
    content["comparison"] = (
        comparison_record(saved, include_data) if isinstance(saved, FittedComparison) else None
    )
    header = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "written_by": __version__}
    document = {**header, "sha256": _checksum(content), "content": content}
    with atomic_text(path) as file:
        file.write(json.dumps(document, allow_nan=False) + "\n")


def _read_document(path: str | PathLike[str]) -> Record:
    """Return a saved model's JSON, or raise an error if the file is anything else."""
    with Path(path).expanduser().open("rb") as file:
        opening = file.read(64)
        # A data file that was given by mistake may be huge, so it is not read.
        text = opening + file.read() if b"{" in opening else b"null"
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise SavedModelError(
            f"{path} is damaged or cut short: it is not valid JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise SavedModelError(
            f"{path} is not a saved ordmix model, or is damaged. Write one with res.save(path) or "
            "--save."
        )
    return document


def read_model(path: str | PathLike[str]) -> Fitted | FittedComparison:
    """Check a file's version and checksum, bring it up to this format, and return what it holds."""
    document = _read_document(path)
    version = document.get("format_version")
    if isinstance(version, int) and version > _FORMAT_VERSION:
        raise SavedModelError(
            f"{path} has format version {version}, from a newer ordmix; ordmix {__version__} "
            f"reads up to version {_FORMAT_VERSION}. Upgrade ordmix."
        )
    is_intact = document.get("sha256") == _checksum(document.get("content", {}))
    if version not in range(1, _FORMAT_VERSION + 1) or not is_intact:
        raise SavedModelError(
            f"{path} is damaged or was edited: it does not match its checksum. Save it again."
        )
    try:
        content = migrate(document["content"], document["format_version"])
        fitted = fitted_from(content)
        return comparison_from(content["comparison"], fitted) if content["comparison"] else fitted
    except (KeyError, IndexError, TypeError, ValueError, zlib.error) as error:
        raise SavedModelError(f"{path} is damaged: {error!r}.") from None
