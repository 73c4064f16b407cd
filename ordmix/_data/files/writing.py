"""The one way to write a file: whole or not at all, and never over an input.

A file is first written as a *draft* in a scratch folder beside its target, and is renamed into
place only when it is complete. A *stream*, such as a pipe or a device, cannot be replaced, so the
finished draft is copied into it.
"""

import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TextIO

Place = str | PathLike[str]

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def same_file(first: Place, second: Place) -> bool:
    """Return whether two paths are one file, even through a link, a ~ or a difference of case."""
    one = Path(first).expanduser().resolve()
    other = Path(second).expanduser().resolve()
    return one.samefile(other) if one.exists() and other.exists() else one == other


def is_stream(path: Place) -> bool:
    """Return whether it is a pipe or a device, which cannot be replaced."""
    target = Path(path).expanduser()
    return target.exists() and not target.is_file()


def check_writable(path: Place, inputs: Iterable[Place] = ()) -> None:
    """Raise an error now if ``path`` cannot be written, or is one of the ``inputs``."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file to write.")
    must_be_writable = [target] if target.exists() else []
    if not is_stream(path):
        if any(same_file(path, other) for other in inputs):
            raise ValueError(f"Writing {path} would overwrite an input. Choose another name.")
        folder = target.resolve().parent
        if not folder.is_dir():
            raise FileNotFoundError(
                f"Cannot write {path}: the folder {target.parent} does not exist."
            )
        must_be_writable.append(folder)  # for the draft
    if not all(os.access(place, os.W_OK) for place in must_be_writable):
        raise PermissionError(f"Cannot write {path}: permission denied.")


@contextmanager
def _scratch_folder(parent: Path | None) -> Iterator[Path]:
    """Yield a hidden folder, which is removed afterwards, even if a signal ends the process.

    Only signals that the program leaves at their default are caught, and each is raised again once
    the folder is gone. Python allows that only in the main thread.
    """
    # On Windows, mkdtemp's folder is for its owner alone, and a file made in it would stay so after
    # the renaming. A plain folder passes on its parent's permissions.
    folder = (parent or Path(tempfile.gettempdir())) / f".{secrets.token_hex(8)}.part"
    folder.mkdir(0o777 if parent else 0o700)

    def remove_and_end(number: int, _: object) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    unhandled = [x for x in _ENDING_SIGNALS if signal.getsignal(x) is signal.SIG_DFL]
    caught = unhandled if threading.current_thread() is threading.main_thread() else []
    try:
        for number in caught:
            signal.signal(number, remove_and_end)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


def _write_error(path: Place, error: Exception) -> OSError:
    """Return one plain error for a failed write. A library's own may wrap the system's."""
    cause = next((x for x in (error, *error.args) if isinstance(x, OSError)), error)
    reason = str(getattr(cause, "strerror", None) or cause).rstrip(".")
    kept = " The file that was there is unchanged." if Path(path).expanduser().is_file() else ""
    return OSError(f"Cannot write {path}: {reason}.{kept}")


@contextmanager
def draft_of(path: Place, *, rehearsal: bool = False) -> Iterator[Path]:
    """Yield the path of a draft, which replaces ``path`` if the block raises no error.

    The draft has a folder to itself, for a library's working files. A ``rehearsal`` is thrown away:
    it only shows that the writing would work.
    """
    check_writable(path)
    target = Path(path).expanduser()
    to_stream = is_stream(path)
    try:
        with _scratch_folder(None if to_stream else target.resolve().parent) as folder:
            draft = folder / "draft"
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())  # a full disk may show itself only here
            if rehearsal:
                return
            if to_stream:
                with draft.open("rb") as file, target.open("wb") as stream:
                    shutil.copyfileobj(file, stream)
            else:
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target.resolve())
    except (BrokenPipeError, MemoryError):
        raise
    except Exception as error:  # the libraries' errors share no base
        raise _write_error(path, error) from error


@contextmanager
def atomic_text(path: Place, encoding: str = "utf-8") -> Iterator[TextIO]:
    """Yield an open text file, which replaces ``path`` if the block raises no error."""
    with draft_of(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        yield file
