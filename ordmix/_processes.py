"""Running one of our modules in another process."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def python(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Start ``python -m module`` with these arguments. The ``options`` are those of `Popen`.

    The child gets this process's own module path, in the same order. So it imports this same copy
    of ordmix, and the standard library still comes first. The flag -P keeps the working folder off
    that path, so that a user's file cannot take the place of a library.
    """
    working_folder = Path.cwd().resolve()
    own_folder = Path(__file__).resolve().parents[1]  # in a clone, it may be the working folder
    folders = [Path(path).resolve() for path in sys.path]
    paths = [str(x) for x in folders if x != working_folder or x == own_folder]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        stdin=subprocess.DEVNULL,
        **options,
    )
