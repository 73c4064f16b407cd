"""From the bytes of a CSV or TSV file to rows of text.

Such a file declares neither its encoding nor its separator, so each is guessed unless the user
gives it. A *code page* is one of the encodings from before Unicode, such as cp1252 for Western
Europe. An error's "It" is the file, which the caller names.
"""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice

from ordmix._data.files.policies import READING
from ordmix._messages import Advice, Message, warn
from ordmix.exceptions import DataError, DataWarning

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A tie goes to the first.
_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp874",
    "cp932",
    "cp949",
    "cp950",
    "gb18030",
    "mac_roman",
    "cp850",
]
_NON_ASCII_CELL = re.compile(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*")
# No Western word has three accented letters in a row, or a symbol or capital in its middle.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[a-z][\u00a1-\u00b3\u00b5-\u00de\u0152\u0160\u017d\u0178][a-z]"
)
_SEPARATORS = "\t;|,"  # a tie goes to the first, because commas also occur within numbers
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[;,\t]*[\r\n]+', re.IGNORECASE)
_WHOLE_LINE_QUOTED = re.compile(r'\s*"[^"\n]*[,;\t].*"\s*\n"')
_UNUSED_SEPARATOR = "\x1f"


def _unicode_encoding(raw: bytes) -> str:
    """Return the form of Unicode that the first bytes show; UTF-8 if they show none."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16 without its mark, every other byte of Latin text is zero.
    opening = raw[: READING.utf16_bytes]
    even_zeros = opening[::2].count(0)
    odd_zeros = opening[1::2].count(0)
    if max(even_zeros, odd_zeros) > READING.utf16_zero_share * len(opening):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"


def _is_binary(raw: bytes) -> bool:
    """Return whether the file opens with more than a stray control character or two."""
    opening = raw[: READING.binary_bytes]
    n_controls = len(re.findall(rb"[\x00-\x08\x0e-\x1a]", opening.rstrip(b"\x1a\x00")))
    return n_controls > max(2, READING.most_control_share * len(opening))


def _code_page(raw: bytes) -> str:
    """Guess the code page of a file that is not Unicode, from its cells that are not ASCII.

    Western European is taken wherever it reads as words, since a statistical guess errs on so
    little text. Otherwise charset_normalizer's scores decide: the least garbled reading, and then
    the one most like a language. They are rounded, so that near ties go to the first code page.
    """
    cells = list(dict.fromkeys(_NON_ASCII_CELL.findall(raw[: READING.sample_characters])))
    sample = b" ".join(cells[: READING.sample_cells]) or raw
    with contextlib.suppress(UnicodeDecodeError):
        if not _NOT_WESTERN.search(sample.decode("cp1252")):
            return "cp1252"
    from charset_normalizer import from_bytes

    guesses = [
        (round(guess.chaos, 2), -round(guess.coherence, 1), _CODE_PAGES.index(guess.encoding))
        for guess in from_bytes(sample, cp_isolation=_CODE_PAGES)
        if guess.encoding in _CODE_PAGES
    ]
    if not guesses:
        return "cp1252"
    _, _, best = min(guesses)
    return _CODE_PAGES[best]


def _decode_by_code_page(raw: bytes) -> str:
    """Decode by a guessed code page, and warn with a piece of the text for the user to check."""
    code_page = _code_page(raw)
    text = decode(raw, code_page)
    example = re.search(r"[^,;\t\r\n]{0,20}[^\x00-\x7f][^,;\t\r\n]{0,20}", text)
    warn(
        Message(
            "guessed_encoding",
            "The file is not UTF-8, and was read as {chosen}: it has {example!r}.",
            Advice("If that looks wrong, name its encoding with {encoding}."),
            chosen=code_page,
            example=example.group() if example else "",
        ),
        DataWarning,
    )
    return text


def _is_clearly_utf8(valid: bytes) -> bool:
    """Return whether these bytes of valid UTF-8 have too many beyond ASCII to be so by chance."""
    n_ascii = len(valid.decode().encode("ascii", "ignore"))
    return len(valid) - n_ascii > READING.most_chance_utf8_bytes


def decode(raw: bytes, encoding: str | None) -> str:
    """Return a file's text, without byte-order marks or an end-of-file character.

    Without an ``encoding``, it is read as the Unicode that its first bytes show, or else as UTF-8.
    If that fails, a code page is guessed. But a file that is clearly UTF-8 up to its fault is
    refused, since any code page would garble that part.
    """
    chosen = encoding or _unicode_encoding(raw)
    utf8_is_assumed = not encoding and chosen == "utf-8"
    if utf8_is_assumed and _is_binary(raw):
        raise DataError("It is not text, nor an Excel, Parquet, SPSS, Stata or SAS file.")
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise DataError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        before_fault = raw[: error.start]
        if not utf8_is_assumed or _is_clearly_utf8(before_fault):
            raise DataError(
                Message(
                    "bad_encoding",
                    "Line {line:,} is not valid {chosen}.",
                    Advice("Save the file as UTF-8, or name its encoding with {encoding}."),
                    line=before_fault.count(b"\n") + 1,
                    chosen=chosen,
                )
            ) from None
        text = _decode_by_code_page(raw)
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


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
