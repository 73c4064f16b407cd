"""The one way to write a file: whole or not at all, and never over an input."""

import os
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
    """Also through a link, a ~, or a file system that ignores case."""
    one, other = (Path(path).expanduser().resolve() for path in (first, second))
    return one.samefile(other) if one.exists() and other.exists() else one == other


def is_stream(path: Place) -> bool:
    """Whether it is a pipe or a device, which cannot be replaced."""
    target = Path(path).expanduser()
    return target.exists() and not target.is_file()


def check_writable(path: Place, inputs: Iterable[Place] = ()) -> None:
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file to write.")
    if not is_stream(path) and any(same_file(path, other) for other in inputs):
        raise ValueError(f"Writing {path} would overwrite an input. Choose another name.")
    folder = target.parent if is_stream(path) else target.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    needed = [target] if target.exists() else []
    if not all(os.access(x, os.W_OK) for x in (needed if is_stream(path) else [*needed, folder])):
        raise PermissionError(f"Cannot write {path}: permission denied.")


@contextmanager
def _scratch_folder(parent: Path | None) -> Iterator[Path]:
    """It is removed after an error, and before a signal ends the process."""
    folder = Path(tempfile.mkdtemp(".part", ".", parent))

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


@contextmanager
def draft_of(path: Place, *, rehearsal: bool = False) -> Iterator[Path]:
    """Where to write, and check, a file that replaces ``path`` if no error is raised.

    The draft has a folder to itself, for a library's working files. A ``rehearsal`` is thrown away.
    """
    check_writable(path)
    target, stream = Path(path).expanduser(), is_stream(path)
    try:
        with _scratch_folder(None if stream else target.resolve().parent) as folder:
            yield (draft := folder / "draft")
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
                if stream and not rehearsal:
                    with target.open("wb") as pipe:
                        shutil.copyfileobj(file, pipe)
            if not (stream or rehearsal):
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target.resolve())
    except (BrokenPipeError, MemoryError):
        raise
    except Exception as error:  # the libraries' errors share no base
        cause = next((x for x in (error, *error.args) if isinstance(x, OSError)), error)
        reason = str(getattr(cause, "strerror", None) or cause).rstrip(".")
        kept = " The file that was there is unchanged." if target.is_file() else ""
        raise OSError(f"Cannot write {path}: {reason}.{kept}") from error


@contextmanager
def atomic_text(path: Place, encoding: str = "utf-8") -> Iterator[TextIO]:
    with draft_of(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        yield file
