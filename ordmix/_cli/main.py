"""The entry point: one message and an exit status for whatever the user got wrong."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ordmix._cli.advice import SHELL, USER_ERRORS, describe
from ordmix._cli.arguments import parse

_USER_ERROR, _INTERRUPTED = 2, 130


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"ordmix: warning: {SHELL(message)}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    The library is imported only after the arguments are read, so that --help is instant.
    """
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if options.command == "app":
            from ordmix._extras import require

            for module in ("starlette", "uvicorn"):
                require(module, "app", "The app")
            from ordmix._cli.app.serve import serve

            serve(options.file, options.port, browser=not options.no_browser)
            return 0
        from ordmix._cli.commands import run
        from ordmix.exceptions import OrdmixWarning

        with warnings.catch_warnings():
            warnings.simplefilter("default", OrdmixWarning)
            warnings.showwarning = _show_warning
            run(options)
    except KeyboardInterrupt:
        print("ordmix: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except USER_ERRORS as error:
        print(f"ordmix: error: {describe(error, SHELL)}", file=sys.stderr)
        return _USER_ERROR
    return 0
