"""Running one of our modules in another process."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def python(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Start ``python -m module`` with these arguments. The ``options`` are those of `Popen`.

    It imports this same copy of ordmix. The flag -P keeps the working folder off its path, so that
    a user's file cannot take the place of a library.
    """
    paths = [str(Path(__file__).parents[1])]
    if inherited := os.environ.get("PYTHONPATH"):
        paths.append(inherited)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        stdin=subprocess.DEVNULL,
        **options,
    )
