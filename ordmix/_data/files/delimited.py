"""From the bytes of a CSV or TSV file to rows of text."""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice

from ordmix._messages import Advice, Message, warn
from ordmix.exceptions import DataError, DataWarning

_MARKS = (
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
_SEPARATORS = "\t;|,"  # a tie goes to the first, because commas also occur within numbers
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 4_000_000


def _marked_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 8:  # UTF-16 without its mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _code_page(raw: bytes) -> str:
    """Western European where that reads as words; the statistical guess errs on so little text."""
    pieces = list(
        dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", raw[:_SAMPLE_CHARACTERS]))
    )
    sample = b" ".join(pieces[:500]) or raw
    with contextlib.suppress(UnicodeDecodeError):
        if not re.search(
            r"[^\x00-\x7f]{3}|[a-z][\u00a1-\u00b3\u00b5-\u00de\u0152\u0160\u017d\u0178][a-z]",
            sample.decode("cp1252"),
        ):
            return "cp1252"
    from charset_normalizer import from_bytes

    guesses = [
        (round(guess.chaos, 2), -round(guess.coherence, 1), _CODE_PAGES.index(guess.encoding))
        for guess in from_bytes(sample, cp_isolation=_CODE_PAGES)
        if guess.encoding in _CODE_PAGES
    ]
    return _CODE_PAGES[min(guesses)[-1]] if guesses else "cp1252"


def decode(raw: bytes, encoding: str | None) -> str:
    chosen = encoding or _marked_encoding(raw)
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x1a]", raw[:4000].rstrip(b"\x1a\x00")))
    if not encoding and chosen == "utf-8" and controls > max(2, len(raw[:4000]) / 50):
        raise DataError("It is not text, nor an Excel, Parquet, SPSS, Stata or SAS file.")
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise DataError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        mixed = (
            not raw[: error.start].isascii()
            and chosen == "utf-8"
            and len(raw[: error.start].decode().encode("ascii", "ignore")) < error.start - 8
        )
        if encoding or chosen != "utf-8" or mixed:
            raise DataError(
                Message(
                    "bad_encoding",
                    "Line {line:,} is not valid {chosen}.",
                    Advice("Save the file as UTF-8, or name its encoding with {encoding}."),
                    line=line,
                    chosen=chosen,
                )
            ) from None
        chosen = _code_page(raw)
        text = decode(raw, chosen)
        example = re.search(r"[^,;\t\r\n]{0,20}[^\x00-\x7f][^,;\t\r\n]{0,20}", text)
        warn(
            Message(
                "guessed_encoding",
                "The file is not UTF-8, and was read as {chosen}: it has {example!r}.",
                Advice("If that looks wrong, name its encoding with {encoding}."),
                chosen=chosen,
                example=example[0] if example else "",
            ),
            DataWarning,
        )
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def _reader(text: str, separator: str, *, strict: bool) -> "Iterator[list[str]]":
    lines, spaced_quote = io.StringIO(text, newline=""), rf'{re.escape(separator)} +"[^"]'
    return csv.reader(
        map(str.strip, lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=separator == " " or bool(re.search(spaced_quote, text)),
        strict=strict,
    )


def _consistency(text: str, separator: str) -> float:
    """The share of the first rows that have the commonest number of fields, if that is above 1."""
    widths: Counter[int] = Counter()
    with contextlib.suppress(csv.Error):
        widths.update(
            len(row) for row in islice(_reader(text, separator, strict=False), _SAMPLE_ROWS) if row
        )
    several = [rows for width, rows in widths.items() if width > 1]
    return (sum(several) + max(several)) / (2 * widths.total()) if several else 0.0


def _is_well_quoted(text: str, separator: str) -> bool:
    try:
        deque(_reader(text, separator, strict=True), 0)
    except csv.Error:
        return False
    return True


def split_rows(text: str, separator: str | None) -> tuple[Iterator[list[str]], str]:
    """The rows, read lazily, and the separator."""
    if declared := re.match(r'"?sep=(.)"?[;,\t]*[\r\n]+', text, re.IGNORECASE):  # Excel's hint
        text, separator = text[declared.end() :], separator or declared[1]
    if separator is None:
        opening = text[:_SAMPLE_CHARACTERS]
        shares = {candidate: _consistency(opening, candidate) for candidate in _SEPARATORS}
        separator = max(shares, key=shares.__getitem__)
        if shares[separator] < 0.5:
            if re.match(r'\s*"[^"\n]*[,;\t].*"\s*\n"', opening):  # each line saved as one cell
                return split_rows("\n".join("".join(row) for row in _rows(text, "\x1f")), None)
            separator = " " if _consistency(opening, " ") > 0.95 else ","
    elif len(separator) != 1:
        raise DataError(f"sep must be one character; got {separator!r}.")
    stray = re.compile(rf'(?<!")" +(?=[{re.escape(separator)}\r\n]|$)')  # after a closing quote
    if separator != " " and stray.search(text) and not _is_well_quoted(text, separator):
        text = stray.sub('"', text)
    return _rows(text, separator), separator


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    n_rows = 0
    try:
        for row in _reader(text, separator, strict=True):
            n_rows += 1
            yield row
    except csv.Error as error:
        raise DataError(
            f"Row {n_rows + 1:,} has an unclosed or misplaced quotation mark ({error})."
        ) from None
