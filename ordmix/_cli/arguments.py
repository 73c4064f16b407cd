"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

from ordmix._version import __version__

_LISTS = (
    "A list is separated by commas, or is several words. --levels and --missing-values hold for "
    "all items, or for one as ITEM=LIST, and may be repeated."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ordmix: error: {message} (see {self.prog} --help)\n")


def _numbers(text: str) -> list[int]:
    """From "2", "1,2,3" or "1-3"."""
    numbers: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,4})(?:(?:-|:|\.\.)(\d{1,4}))?\s*", part)
        if not found:
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,2,3 or 1-3")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def _add_reading(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="a CSV, TSV, Excel, Parquet, SPSS or Stata file"
    )
    group = command.add_argument_group("reading the file")
    group.add_argument("--sheet", help="of a workbook (default: the largest)")
    group.add_argument(
        "--header", type=int, metavar="ROW", help="the row of names; 0 if there is none"
    )
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--sep", metavar="CHARACTER", help="the separator of cells")
    group.add_argument("--decimal", choices=".,", metavar="MARK", help="the decimal mark, . or ,")


def _add_missing_values(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--missing-values",
        nargs="+",
        action="append",
        metavar="LIST",
        help="codes that mean no answer",
    )


def _add_fitting(command: argparse.ArgumentParser, *, grid: bool) -> None:
    data = command.add_argument_group("the data", _LISTS)
    data.add_argument(
        "--items",
        nargs="+",
        action="extend",
        metavar="LIST",
        help="default: the columns that can be items",
    )
    data.add_argument("--count", metavar="COLUMN", help="the counts of a frequency table")
    data.add_argument(
        "--levels",
        nargs="+",
        action="append",
        metavar="LIST",
        help="the categories from low to high",
    )
    _add_missing_values(data)
    data.add_argument("--weights", metavar="COLUMN", help="sampling weights")
    data.add_argument("--psu", metavar="COLUMN", help="primary sampling units")
    data.add_argument("--strata", metavar="COLUMN", help="sampling strata")
    model = command.add_argument_group("the model")
    if grid:
        model.add_argument(
            "--clusters",
            type=_numbers,
            nargs="+",
            default=[[1, 2, 3]],
            metavar="G",
            help="default: 1-3",
        )
        model.add_argument(
            "--dims", type=_numbers, nargs="+", default=[[1, 2]], metavar="Q", help="default: 1-2"
        )
        model.add_argument(
            "--criterion", choices=("cbic", "bic", "cv"), default="cbic", help="default: cbic"
        )
    else:
        model.add_argument("--clusters", type=int, default=2, metavar="G", help="default: 2")
        model.add_argument(
            "--dims", type=int, metavar="Q", help="discriminative dimensions (default: G - 1)"
        )
    model.add_argument(
        "--covariance", choices=("varying", "equal"), default="varying", help="default: varying"
    )
    model.add_argument("--likelihood", choices=("pairwise", "full"), help="default: pairwise")
    model.add_argument("--starts", type=int, metavar="N", help="default: 20")
    model.add_argument("--seed", type=int, help="default: 0")


def _add_writing(command: argparse.ArgumentParser, *, fitted: bool) -> None:
    group = command.add_argument_group("files to write")
    group.add_argument(
        "--output", metavar="CSV", help="each input row with its cluster and posteriors"
    )
    if fitted:
        group.add_argument(
            "--report", metavar="HTML", help="tables, figures and a methods paragraph"
        )
        group.add_argument("--save", metavar="JSON", help="the model, for ordmix predict")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="ordmix",
        description="Find the clusters in ordinal data, and the items that are noise.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ordmix {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    for name, purpose in (
        ("fit", "fit one model and print its summary"),
        ("select", "compare numbers of clusters and dimensions"),
    ):
        fitting = command(name, purpose)
        _add_fitting(fitting, grid=name == "select")
        _add_writing(fitting, fitted=True)
        _add_reading(fitting)
    predict = command("predict", "classify rows with a saved model; without --output, print them")
    predict.add_argument("model", metavar="MODEL", help="a file written by --save")
    _add_missing_values(predict)
    _add_writing(predict, fitted=False)
    _add_reading(predict)
    demo = command("demo", "analyse the GSS table and a simulated survey")
    demo.add_argument("--seed", type=int, default=0, help="of the simulated survey (default: 0)")
    _add_writing(demo, fitted=True)
    # argparse would take a list such as -9,99 for an option; the space is trimmed later.
    return parser.parse_args(
        [f" {word}" if re.match(r"-\d.*,", word) else word for word in arguments]
    )
