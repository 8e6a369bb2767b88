"""How a CSV file is written, judged from its first lines."""

import codecs
import csv
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

TRUTH_WORDS = {"true": 1.0, "false": 0.0}
_LINES = 300
_DELIMITERS = "\t;|, "
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan?|n/a|null|inf", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE)
_DATE = re.compile(r"\d+([-/.])\w+\1\d+|\d:\d\d|\d \w{3,9},? \d{4}|^\w{3,9} \d\d?, \d{4}|^\d{8}T\d")


class Dialect(NamedTuple):
    encoding: str
    delimiter: str
    decimal: str
    lines_before_data: int
    names: list[str] | None


def sniff(path: Path, header: bool | None) -> Dialect:
    encoding = _encoding(path)
    with path.open(encoding=encoding) as file:
        filled = ((k, line) for k, line in enumerate(file) if line.strip(f'{_DELIMITERS}"\n'))
        lines = dict(islice(filled, _LINES))
    if not lines:
        raise ValueError("it is empty")
    later = list(lines.values())[len(lines) // 2 :]  # past any title
    delimiter = next(
        (d for d in _DELIMITERS if 2 * sum(d in s.strip() for s in later) > len(later)), ","
    )
    rows = {k: _cells(line, delimiter) for k, line in lines.items()}
    width = Counter(len(_cells(line, delimiter)) for line in later).most_common(1)[0][0]
    first = next((k for k, row in rows.items() if _looks_like_data(row, width)), None)
    if first is None:
        raise ValueError(f"none of its first {len(rows)} lines is a row of numbers")

    above = [row for k, row in rows.items() if k < first]
    has_names = (
        bool(above) and 2 * sum(map(bool, above[-1])) >= width and len(above[-1]) >= width - 1
    )
    if header is not False and not has_names and (header or _is_numeric_header(rows, first)):
        above, has_names, first = [rows[first]], True, first + 1
    names = above[-1] if has_names and header is not False else None
    commas = any(_DECIMAL_COMMA.fullmatch(cell) for k in rows if k >= first for cell in rows[k])
    return Dialect(encoding, delimiter, "," if commas and delimiter != "," else ".", first, names)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(2**16)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
            if high_bytes.count(0) > 0.9 * len(high_bytes):
                return encoding
    if b"\0" in start or start.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise ValueError("it is not a text file; save it as CSV")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or cell.lower() in TRUTH_WORDS or _DATE.search(cell))


def _looks_like_data(row: list[str], width: int) -> bool:
    """Generous, so that a damaged first row is refused and not skipped as a title."""
    values = sum(map(_is_value, row))
    if len(row) == 1:
        return bool(_NUMBER.fullmatch(row[0]) or row[0].lower() in TRUTH_WORDS)
    return 2 * values >= sum(map(bool, row)) and (values > 1 or width <= 2)


def _is_numeric_header(rows: dict[int, list[str]], first: int) -> bool:
    """Channels are often named by number, as in "time,11,12,13" or ",0,1,2"."""
    row, below = rows[first], [cells for k, cells in rows.items() if k > first]
    labelled = not _is_value(row[0])
    numbers = [cell for cell in row[labelled:] if cell]
    if len(set(numbers)) < len(numbers) or not all(_NUMBER.fullmatch(cell) for cell in numbers):
        return False
    if labelled:  # it must head an index or a time, or it is a damaged cell
        return len({cells[0] for cells in below}) > 0.9 * len(below)
    counts_up = all(cell.isdigit() for cell in numbers) and len(numbers) > 1
    if not counts_up or sorted(numbers, key=int) != numbers or set(numbers) == {"0", "1"}:
        return False
    if {cell.lower() for cells in below for cell in cells[1:]} <= {"0", "1", "", *TRUTH_WORDS}:
        return int(numbers[-1]) > 1
    if len(numbers) > 2 and int(numbers[-1]) - int(numbers[0]) == len(numbers) - 1:
        raise ValueError(
            f"line {first + 1} could be channel numbers or data; say which with --header or "
            "--no-header (header= in Python)"
        )
    return False
