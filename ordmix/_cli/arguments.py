"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
import re
import shlex
from collections.abc import Sequence
from typing import Any, NoReturn

from ordmix._version import __version__

_LISTS = (
    "A list is separated by commas, or is several words. --levels and --missing-values hold for "
    "all items, or for one as ITEM=LIST, and may be repeated."
)
_NOT_OF_GROWTH = "items exclude codebook nominal continuous model dependent"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ordmix: error: {message} (see {self.prog} --help)\n")


def _numbers(text: str) -> list[int]:
    """Return the numbers that "2", "1,2,3" or "1-3" stands for."""
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})(?:(?:-|:|\.\.)(\d{1,4}))?\s*", part)
        if not match:
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,2,3 or 1-3")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return numbers


def _add_reading(command: argparse.ArgumentParser) -> None:
    """Add the data file, and the flags that say how to read it."""
    command.add_argument(
        "file", metavar="FILE", help="a CSV, TSV, Excel, Parquet, SPSS, Stata, SAS or R file"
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


def _add_columns(group: argparse._ActionsContainer, flag: str, purpose: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar="LIST", help=purpose)


def _add_codebook(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--codebook",
        metavar="CSV",
        help="each column's role, order and missing values, as inspect writes them",
    )


def _add_questions(data: argparse._ActionsContainer) -> None:
    """Add the flags that choose the items and their kinds."""
    _add_columns(
        data, "--items", "names, ranges (q1:q20) or patterns (trst*); default: the batteries"
    )
    _add_columns(data, "--exclude", "columns to leave out")
    _add_codebook(data)
    _add_columns(data, "--nominal", "items whose answers have no order")
    _add_columns(data, "--continuous", "items that are measurements")


def _add_data(command: argparse.ArgumentParser, *, growth: bool = False) -> None:
    """Add the flags that describe the data: columns, rows, comparisons and the sampling design.

    A ``growth`` model has one outcome in place of items.
    """
    data = command.add_argument_group("the data", _LISTS)
    if growth:
        data.add_argument("--outcome", required=True, metavar="COLUMN", help="what changes")
        data.add_argument(
            "--continuous", dest="measured", action="store_true", help="it is a measurement"
        )
        command.set_defaults(**dict.fromkeys(_NOT_OF_GROWTH.split()))
    else:
        _add_questions(data)
    data.add_argument(
        "--where", nargs="+", action="append", metavar="COLUMN=LIST", help="the rows to fit"
    )
    data.add_argument(
        "--levels",
        nargs="+",
        action="append",
        metavar="LIST",
        help="the categories from low to high",
    )
    _add_missing_values(data)
    _add_columns(data, "--covariates", "columns that predict membership, or a formula")
    _add_columns(data, "--outcomes", "columns to compare between the clusters")
    data.add_argument(
        "--regression",
        action="append",
        metavar="FORMULA",
        help="to fit within each cluster, such as 'pay ~ age'",
    )
    data.add_argument(
        "--imputed",
        nargs="+",
        metavar="FILE",
        help="imputed copies of the file, for --covariates, --outcomes and --regression",
    )
    compared = command.add_argument_group("what to compare")
    compared.add_argument("--group", metavar="COLUMN", help="such as the country")
    compared.add_argument("--person", metavar="COLUMN", help="who has a row for each wave")
    compared.add_argument("--wave", metavar="COLUMN", help="with --person, to follow people")
    compared.add_argument(
        "--wide",
        nargs="*",
        metavar="STEM",
        help="the file has a column for each wave, such as mood_1 and mood_2 for the stem mood",
    )
    design = command.add_argument_group("the sample")
    design.add_argument("--count", metavar="COLUMN", help="the counts of a frequency table")
    design.add_argument("--weights", metavar="COLUMN", help="sampling weights")
    design.add_argument("--psu", metavar="COLUMN", help="primary sampling units")
    design.add_argument("--strata", metavar="COLUMN", help="sampling strata")
    _add_columns(design, "--replicate-weights", "in place of --psu and --strata")
    design.add_argument(
        "--replicate-method", metavar="NAME", help="jk1, jk2, jkn, brr, fay, sdr or bootstrap"
    )
    design.add_argument(
        "--replicate-scale",
        type=float,
        nargs="+",
        metavar="X",
        help="the multipliers, or Fay's coefficient",
    )


def _add_model(command: argparse.ArgumentParser, name: str) -> None:
    """Add the size and structure of the model, for the command "analyze", "fit" or "select"."""
    model = command.add_argument_group("the model")
    several = {"type": _numbers, "nargs": "+"}
    sizes: dict[str, dict[str, Any]] = {
        "analyze": {
            "clusters": {**several, "help": "default: chosen"},
            "factors": {"type": int, "help": "default: chosen"},
        },
        "fit": {
            "clusters": {"type": int, "help": "default: 2, or 1 with stated scales"},
            "dims": {"type": int, "help": "discriminative dimensions (default: G - 1)"},
            "factors": {"type": int, "help": "shared factors (default: a free covariance)"},
        },
        "select": {
            "clusters": {**several, "default": [[1, 2, 3]], "help": "default: 1-3"},
            "dims": {**several, "default": [[1, 2]], "help": "default: 1-2"},
            "factors": {**several, "help": "default: a free covariance"},
        },
    }
    for flag, settings in sizes[name].items():
        aliases = ["--n-factors"] if flag == "factors" else []
        model.add_argument(
            f"--{flag}",
            *aliases,
            metavar={"clusters": "G", "dims": "Q", "factors": "K"}[flag],
            **settings,
        )
    model.add_argument(
        "--model",
        metavar="FILE",
        help="scales and regressions, in lavaan's notation: anxiety =~ q1 + q2 + q3",
    )
    model.add_argument(
        "--response-style",
        nargs="?",
        const="both",
        choices=("both", "extreme", "straight", "none"),
        help="allow for extreme responding and straight-lining",
    )
    if name == "analyze":
        model.add_argument(
            "--segments",
            type=int,
            metavar="G",
            help="their number, whatever the verdict's search tries",
        )
        model.add_argument(
            "--segment-by",
            choices=("answers", "priorities"),
            help="priorities set aside how high a person answers",
        )
    if name == "select":
        criteria = ("cbic", "aic", "bic", "sabic", "caic", "icl", "cv")
        model.add_argument(
            "--criterion", choices=criteria, help="default: cbic, or bic where the pairs fail"
        )
    if name == "analyze":
        command.set_defaults(dependent=None)
    else:
        model.add_argument(
            "--dependent",
            action="append",
            metavar="A,B",
            help="two items that are associated within a latent class; it may be repeated",
        )
        model.add_argument(
            "--covariance",
            choices=("varying", "equal", "diagonal", "varying-diagonal"),
            default="varying",
            help="default: varying",
        )
        model.add_argument(
            "--likelihood", choices=("pairwise", "full"), help="default: pairwise where it can be"
        )
    _add_search(model, name)


def _add_growth(command: argparse.ArgumentParser) -> None:
    """Add the flags of a growth model."""
    model = command.add_argument_group("the model")
    model.add_argument(
        "--clusters",
        type=_numbers,
        nargs="+",
        default=[[1, 2, 3, 4]],
        metavar="G",
        help="default: 1-4",
    )
    model.add_argument(
        "--degree", type=int, choices=(1, 2, 3), default=1, help="of the curves (default: 1)"
    )
    model.add_argument(
        "--random",
        choices=("all", "slope", "intercept", "none"),
        default="all",
        help="how much of the curve varies within a class (default: all)",
    )
    model.add_argument(
        "--covariance", choices=("equal", "varying"), default="equal", help="default: equal"
    )
    model.add_argument(
        "--residuals",
        choices=("varying", "equal"),
        default="varying",
        help="over the waves (default: varying)",
    )
    _add_columns(model, "--predictors", "of the intercept and slopes; or a formula")
    _add_columns(model, "--time-varying", "covariates of each wave; or a formula")
    model.add_argument(
        "--at",
        nargs="+",
        action="append",
        metavar="COLUMN=LIST",
        help="values of the predictors at which to show the courses",
    )
    model.add_argument(
        "--tests", action="store_true", help="test each size against one class fewer"
    )
    _add_search(model, "growth")


def _add_search(model: argparse._ActionsContainer, name: str) -> None:
    """Add the flags of the search for the optimum, for the command of this ``name``."""
    model.add_argument(
        "--starts",
        type=int,
        metavar="N",
        help=f"default: {6 if name == 'analyze' else '20, or more as needed'}",
    )
    model.add_argument("--information", choices=("opg", "observed"), help="for the standard errors")
    model.add_argument(
        "--penalty", type=float, metavar="X", help="on vanishing clusters (default: 1)"
    )
    model.add_argument("--maxiter", type=int, metavar="N", help="for one start (default: 2000)")
    model.add_argument("--seed", type=int, help="default: 0")


def _add_writing(command: argparse.ArgumentParser, *, fitted: bool) -> None:
    """Add the files to write. A command that has ``fitted`` a model can write more of them."""
    group = command.add_argument_group("files to write")
    group.add_argument(
        "--output",
        metavar="FILE",
        help="each row with its cluster and scores: .csv, .xlsx, .sav, .dta or .parquet",
    )
    group.add_argument("--names", metavar="LIST", help="of the clusters, from the largest down")
    group.add_argument("--dimension-names", metavar="LIST", help="in their order")
    if fitted:
        group.add_argument(
            "--typing-tool",
            metavar="XLSX",
            help="a workbook that classifies people from a few questions",
        )
        group.add_argument(
            "--typing-items", type=int, metavar="N", help="default: the fewest that do well"
        )
        group.add_argument(
            "--bch-weights", action="store_true", help="add each row's BCH weights to --output"
        )
        group.add_argument(
            "--report", metavar="FILE", help="the findings: .html, or .docx for Word"
        )
        group.add_argument("--title", metavar="TEXT", help="of the report")
        _add_columns(group, "--background", "that say who is in each cluster, in the report")
        group.add_argument("--tables", metavar="XLSX", help="the report's tables, as a workbook")
        group.add_argument("--save", metavar="JSON", help="the model, for ordmix predict")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the command and its flags, with the whole line as ``call``, for the report."""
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
        ("analyze", "find the clusters, and say whether they are types or a continuum"),
        ("fit", "fit one model and print its summary"),
        ("select", "compare numbers of clusters and dimensions"),
    ):
        fitting = command(name, purpose)
        _add_data(fitting)
        _add_model(fitting, name)
        _add_writing(fitting, fitted=True)
        _add_reading(fitting)
    growth = command("growth", "find the courses that people follow over the waves of a panel")
    _add_data(growth, growth=True)
    _add_growth(growth)
    _add_writing(growth, fitted=True)
    _add_reading(growth)
    saved = command("run", "repeat an analysis from the choices that the app saved")
    saved.add_argument("choices", metavar="CHOICES", help="a file that the app saved")
    saved.add_argument(
        "file", metavar="FILE", nargs="?", help="default: the one that they name, in their folder"
    )
    _add_writing(saved, fitted=True)
    inspect = command("inspect", "say what each column is; without --codebook, print that as CSV")
    inspect.add_argument(
        "--codebook",
        "--output",
        dest="output",
        metavar="CSV",
        help="the file to write, which other commands read",
    )
    _add_reading(inspect)
    predict = command("predict", "classify rows with a saved model; without --output, print them")
    predict.add_argument("model", metavar="MODEL", help="a file written by --save")
    _add_missing_values(predict)
    _add_codebook(predict)
    _add_writing(predict, fitted=False)
    _add_reading(predict)
    demo = command("demo", "analyse a simulated survey, then the GSS table")
    demo.add_argument("--seed", type=int, default=0, help="of the simulated survey (default: 0)")
    _add_writing(demo, fitted=True)
    app = command("app", "open a page on this computer that goes from a file to a report")
    app.add_argument("file", metavar="FILE", nargs="?", help="by default, choose it on the page")
    app.add_argument("--port", type=int, default=0, metavar="N", help="default: any free one")
    app.add_argument("--no-browser", action="store_true", help="only print the address")
    # argparse would take a list such as -9,99 for an option; the space is trimmed later.
    words = [f" {word}" if re.match(r"-\d.*,", word) else word for word in arguments]
    return parser.parse_args(words, argparse.Namespace(call=shlex.join(["ordmix", *arguments])))
