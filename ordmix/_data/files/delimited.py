"""From the bytes of a CSV or TSV file to rows of text.

Such a file declares neither its encoding nor its separator, so each is guessed unless the user
gives it. A *code page* is one of the encodings from before Unicode, such as cp1252 for Western
Europe. An error's "It" is the file, which the caller names.
"""

import contextlib
import csv
import io
import json
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice

from ordmix._data.files.policies import READING
from ordmix._messages import Advice, Message, warn
from ordmix.exceptions import DataError, DataWarning

_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp949", "cp950", "gb18030", "mac_roman", "cp850"),
]
_NON_ASCII_CELL = re.compile(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*")
# No Western word has three accented letters in a row, or a symbol or capital in its middle.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[a-z][\u00a1-\u00b3\u00b5-\u00de\u0152\u0160\u017d\u0178][a-z]|\ufffd"
)
_SEPARATORS = "\t;|,"  # a tie goes to the first, because commas also occur within numbers
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[;,\t]*[\r\n]+', re.IGNORECASE)
_WHOLE_LINE_QUOTED = re.compile(r'\s*"[^"\n]*[,;\t].*"\s*\n"')
_UNUSED_SEPARATOR = "\x1f"


def _likeliest_code_page(text: bytes) -> str:
    """Return the code page that charset_normalizer scores best. Near ties go to the first."""
    from charset_normalizer import from_bytes  # imported late: few files need it

    scores = [
        (round(guess.chaos, 2), -round(guess.coherence, 1), _CODE_PAGES.index(guess.encoding))
        for guess in from_bytes(text, cp_isolation=_CODE_PAGES)
        if guess.encoding in _CODE_PAGES
    ]
    return _CODE_PAGES[min(scores)[-1]] if scores else "cp1252"


def _code_page(raw: bytes) -> str:
    """Return the code page of a file that is not Unicode, and warn of the guess.

    A survey is mostly digits, with too few words to tell code pages apart. So they are judged on
    the cells that are not ASCII. Even then most Western files are misread, so that code page is
    taken wherever it reads as words.
    """
    cells = list(dict.fromkeys(_NON_ASCII_CELL.findall(raw[: READING.sample_characters])))
    sample = b" ".join(cells[: READING.sample_cells])
    is_western = not _NOT_WESTERN.search(sample.decode("cp1252", "replace"))
    encoding = "cp1252" if is_western else _likeliest_code_page(sample)
    message = Message(
        "guessed_encoding",
        "The file is not UTF-8, and was read as {chosen}: it has {example!r}.",
        Advice("If that looks wrong, name its encoding with {encoding}."),
        chosen=encoding,
        example=sample.decode(encoding, "replace")[:40],
    )
    warn(message, DataWarning)
    return encoding


def decode(raw: bytes, encoding: str | None) -> str:
    """Return a file's text, without byte-order marks or an end-of-file character.

    Without an ``encoding``, it is the form of Unicode that the first bytes show, or a code page.
    """
    chosen = encoding or json.detect_encoding(raw)
    try:
        return raw.decode(chosen).replace("\ufeff", "").rstrip("\x1a\x00")
    except LookupError:
        raise DataError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    if not encoding and b"\0" in raw.rstrip(b"\0"):
        raise DataError("It is not text, nor an Excel, Parquet, SPSS, Stata or SAS file.")
    if not encoding and chosen == "utf-8":
        return decode(raw, _code_page(raw))
    advice = Advice("Save the file as UTF-8, or name its encoding with {encoding}.")
    text = "Line {line:,} is not valid {chosen}."
    raise DataError(Message("bad_encoding", text, advice, line=line, chosen=chosen))


def _reader(text: str, separator: str, *, strict: bool) -> "Iterator[list[str]]":
    """Return a CSV reader. Runs of spaces are one separator, and a quote may follow a space."""
    lines = io.StringIO(text, newline="")
    if separator == " ":
        stripped = map(str.strip, lines)
        return csv.reader(stripped, delimiter=" ", skipinitialspace=True, strict=strict)
    space_before_quote = bool(re.search(rf'{re.escape(separator)} +"[^"]', text))
    return csv.reader(
        lines, delimiter=separator, skipinitialspace=space_before_quote, strict=strict
    )


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    """Yield the rows, and name the one at which a quotation mark goes wrong."""
    n_rows = 0
    try:
        for row in _reader(text, separator, strict=True):
            n_rows += 1
            yield row
    except csv.Error as error:
        raise DataError(
            f"Row {n_rows + 1:,} has an unclosed or misplaced quotation mark ({error})."
        ) from None


def _consistency(text: str, separator: str) -> float:
    """Score from 0 to 1 how well a separator cuts the first rows into a table.

    The score is the mean of two shares of the rows: those that it cuts at all, and those that it
    cuts into the commonest number of cells.
    """
    rows_by_width: Counter[int] = Counter()
    with contextlib.suppress(csv.Error):
        rows = islice(_reader(text, separator, strict=False), READING.sample_rows)
        rows_by_width.update(len(row) for row in rows if row)
    n_rows_cut = [n_rows for width, n_rows in rows_by_width.items() if width > 1]
    if not n_rows_cut:
        return 0.0
    return (sum(n_rows_cut) + max(n_rows_cut)) / (2 * rows_by_width.total())


def _usual_separator(opening: str) -> str | None:
    """Return the usual separator that best cuts the text into a table; None if none does."""
    scores = {separator: _consistency(opening, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] >= READING.least_consistency else None


def _is_well_quoted(text: str, separator: str) -> bool:
    try:
        deque(_reader(text, separator, strict=True), maxlen=0)  # reads all, and keeps nothing
    except csv.Error:
        return False
    return True


def _without_spaces_after_quotes(text: str, separator: str) -> str:
    """Remove the spaces between a closing quote and a separator, if they break the reader."""
    stray_spaces = re.compile(rf'(?<!")" +(?=[{re.escape(separator)}\r\n]|$)')
    if separator != " " and stray_spaces.search(text) and not _is_well_quoted(text, separator):
        return stray_spaces.sub('"', text)
    return text


def split_rows(text: str, separator: str | None) -> tuple[Iterator[list[str]], str]:
    """Return the rows, read lazily, and the separator.

    That is the one given, or the one in Excel's first line "sep=;", or the usual one that best cuts
    the text into a table. Failing those, it is a space, or for a single column, a comma.
    """
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
        separator = separator or hint.group(1)
    if separator is not None and len(separator) != 1:
        raise DataError(f"sep must be one character; got {separator!r}.")
    opening = text[: READING.sample_characters]
    if separator is None:
        separator = _usual_separator(opening)
    if separator is None:
        if _WHOLE_LINE_QUOTED.match(opening):  # a spreadsheet saved each line as one cell
            lines = ("".join(row) for row in _rows(text, _UNUSED_SEPARATOR))
            return split_rows("\n".join(lines), None)
        separator = " " if _consistency(opening, " ") > READING.least_space_consistency else ","
    return _rows(_without_spaces_after_quotes(text, separator), separator), separator
