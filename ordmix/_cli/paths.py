"""Checking the files that a command will write: before any long work, and so that none is lost."""

from argparse import Namespace
from itertools import combinations
from pathlib import Path

from ordmix._data.files.data_files import ENDINGS, kind_of
from ordmix._data.files.workbooks import check_workbook
from ordmix._data.files.writing import check_writable, is_stream, same_file
from ordmix._options import check_whole

NO_TYPING_TOOL = "A typing tool is for a questionnaire with 2 or more clusters."
_READ = ("file", "model", "codebook", "choices")
_WRITTEN = ("save", "output", "report", "tables", "typing_tool")


def written_paths(options: Namespace) -> dict[str, str]:
    """Return the path of each flag that writes a file. Not every command has every flag."""
    paths = {flag.replace("_", "-"): getattr(options, flag, None) for flag in _WRITTEN}
    return {flag: path for flag, path in paths.items() if path}


def _check_typing_tool(options: Namespace) -> None:
    if getattr(options, "typing_items", None) is not None:
        check_whole("--typing-items", options.typing_items, 1)
        if not options.typing_tool:
            raise ValueError("--typing-items is the length of the --typing-tool, so give that too.")
    cannot_have_one = options.command == "growth" or getattr(options, "clusters", 0) == 1
    if getattr(options, "typing_tool", None) and cannot_have_one:
        raise ValueError(NO_TYPING_TOOL)


def check_paths(options: Namespace) -> None:
    """Raise an error if an output cannot be written, or would overwrite an input or another."""
    inputs = list(filter(None, (getattr(options, name, "") for name in _READ)))
    inputs += getattr(options, "imputed", None) or ()
    if getattr(options, "bch_weights", False) and not options.output:
        raise ValueError("--bch-weights are columns of the --output, so give that too.")
    written = written_paths(options)
    for path in written.values():
        check_writable(path, inputs)
    for (first, one), (second, other) in combinations(written.items(), 2):
        if same_file(one, other) and not is_stream(one):
            raise ValueError(
                f"--{second} {other} would overwrite the --{first} file. Choose another name."
            )
    for flag in ("tables", "typing-tool"):
        if flag in written:
            check_workbook(written[flag])
    if "report" in written:
        from ordmix._report.formats import check_report  # imported late, as the model is

        check_report(written["report"])
    elif "tables" not in written:
        for flag in filter(lambda x: getattr(options, x, None), ("title", "background")):
            raise ValueError(f"--{flag} is for the --report or the --tables, so give one too.")
    _check_typing_tool(options)
    if options.command != "inspect":
        kind_of(options.output)  # refuses an ending that cannot be written
    elif ENDINGS.get(Path(options.output or "").suffix.lower(), "CSV") != "CSV":
        raise ValueError(f"A codebook is a CSV file, so it cannot be called {options.output}.")
