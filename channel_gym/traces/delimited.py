"""From text with a row on each line to a `Sheet`: CSV and its kin, power sweeps and k7.

Its dialect is judged from its first lines, and pandas parses the rest.
"""

import csv
import io
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, dropwhile, islice, pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import counted
from channel_gym.traces.clocks import TIME_NAME, moves_one_way
from channel_gym.traces.sheet import Column, Sheet, require_cells
from channel_gym.traces.words import LOST_WORDS, TRUTH_WORDS

_LOST = ["", "nan", "-nan", "NaN", "NA", "-1.#J"]  # usual ones, for pandas to read at full speed
_LARGE = 2**24  # bytes
_LINES, _FEWEST_LINES, _CHARACTERS = 300, 12, 200_000
_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|nan)|na|n/a|null", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE)
_DATE = re.compile(r"\d+([-/.])\w+\1\d+|\d:\d\d|\d \w{3,9},? \d{4}|^\w{3,9} \d\d?, \d{4}|^\d{8}T\d")
_UNIT = re.compile(
    r"[(\[].*[)\]]|-*|%|db\S*|[nuµμm]?s|sec\w*|min|h|[kmg]?hz|[nuµμm]?[wv]|bool\w*|0/1|utc|units?"
    r"|percent|ratio|[ymdhs]{2,4}([-/.: T][ymdhs]{2,4})+",
    re.IGNORECASE,
)
LAYOUTS = (
    "The known layouts are a table with a column for each channel, a long log with a time, a "
    "channel and a value on each line, and rtl_power's sweeps"
)
Rows = dict[int, list[str]]  # the cells of each line that has any, by the line's number from 0


class Dialect(NamedTuple):
    delimiter: str
    decimal: str
    width: int
    lines_before_data: int
    names: list[str] | None
    units: list[str]
    title: str


def read(content: bytes, header: bool | None, notes: list[str]) -> Sheet:
    """`content` is in UTF-8, with one kind of line ending."""
    if b";" in content[: 2**16] and not re.search(rb";[ \t]*[^;\s]", content[: 2**16]):
        content = re.sub(rb"(?m);+[ \t]*$", b"", content)  # it only ends the lines
    dialect = _sniff(content, header, notes)
    require_cells(content.count(b"\n") - dialect.lines_before_data, dialect.width)
    content = _without_asides(content, dialect, notes)
    end = content.rfind(b"\n")
    if end > 0 and _is_cut_off(content[end + 1 :], content[max(0, end - 2**20) : end], dialect):
        content = content[:end]
        notes.append("The last line is cut off, and is left out.")
    try:
        table = _parse(content, dialect)
    except ValueError:  # a spreadsheet's empty rows may be wider than the others
        table = _parse(re.sub(rb'(?m)^[\t;|, "]+$', b"", content), dialect)
    if dialect.delimiter == " " and table[dialect.width - 1].isna().any():
        content, dialect = _with_empty_cells(content, dialect)
        table = _parse(content, dialect)
    worded = [k for k, cells in table.items() if _may_name_na(cells)]
    if worded and b"NA" in content:
        table[worded] = _parse(content, dialect, lost=[""])[worded]
    places = None
    if table[0].isna().any() and len(table := table.dropna(how="all")):
        places, table = np.asarray(table.index - table.index[0]), table.reset_index(drop=True)
    columns = [Column("", cells, position=k) for k, cells in table.items()]
    names = _names(dialect, columns)
    units = dialect.units + [""] * len(names)
    for column, name, unit in zip(columns, names, units, strict=False):
        column.name, column.unit = name, unit
    used = [each for each in columns if each.name or each.cells.notna().any()]
    return Sheet([], used, notes, places, dialect.title)


def _with_empty_cells(content: bytes, dialect: Dialect) -> tuple[bytes, Dialect]:
    """Between spaces an empty cell shows only by its place. Return the rows with tabs instead."""
    lines = [x for x in content.decode().split("\n")[dialect.lines_before_data :] if x.strip()]
    indent = min(len(x) - len(x.lstrip()) for x in lines)
    short = [x for x in lines if len(x.split()) < dialect.width]
    if not any("  " in x.strip() or x[indent] == " " for x in short):
        return content, dialect
    rows = [x.split(" ") for x in lines]
    if any(len(row) != dialect.width for row in rows):  # then the columns may be aligned
        filled = np.zeros(max(map(len, lines)) + 1, bool)
        for line in lines:
            filled[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
        spans = np.flatnonzero(np.diff(filled, prepend=False)).reshape(-1, 2)
        if len(spans) != dialect.width:
            raise ValueError(
                f"the row {short[0].strip()[:60]!r} is short, and spaces do not show which of its "
                "cells is empty; write nan there, or separate the cells by commas"
            )
        rows = [[line[first:last].strip() for first, last in spans] for line in lines]
    tabbed = "\n".join(map("\t".join, rows)).encode()
    return tabbed, dialect._replace(delimiter="\t", lines_before_data=0)


def _may_name_na(cells: pd.Series) -> bool:
    """Among words, NA may be a name and no lost sample."""
    return cells.dtype.kind not in "fiub" and cells.isna().any() and Column("", cells).is_text


def _without_asides(content: bytes, dialect: Dialect, notes: list[str]) -> bytes:
    """Among the rows may stand comments, and the header again where a logger restarted."""
    file = io.BytesIO(content)
    above = [file.readline().strip() for _ in range(dialect.lines_before_data)]
    worded = [re.escape(line) for line in above if re.search(rb"[A-Za-z]{2}|^[A-Za-z]", line)]
    aside = re.compile(rb"\n(?:%b)[ \t]*(?=\n|\Z)" % b"|".join([rb"#[ #].*", *worded]))
    start = file.tell()
    if not aside.search(content, start):
        return content
    rows, count = aside.subn(b"\n", content[start:])
    notes.append(f"It has {counted(count, 'line')} of comment or repeated header, left out.")
    return content[:start] + rows


def _is_cut_off(last: bytes, before: bytes, dialect: Dialect) -> bool:
    """Its last number may be only the start of one, so it cannot be taken as a short row."""
    earlier = before.decode(errors="ignore").splitlines()[-3:]
    widths = [len(_cells_of(line, dialect.delimiter)) for line in earlier if line.strip()]
    fewest = min(widths, default=0)
    return bool(last.strip()) and len(_cells_of(last.decode(), dialect.delimiter)) < fewest


def _parse(content: bytes, dialect: Dialect, lost: list[str] = _LOST) -> pd.DataFrame:
    with _rows(content, dialect) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # a Column handles mixed cells
        try:
            return pd.read_csv(
                file,
                sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
                decimal=dialect.decimal,
                header=None,
                names=range(dialect.width),
                skipinitialspace=True,
                keep_default_na=False,
                na_values=lost,
            )
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from error
            raise ValueError(
                "its rows differ in length. Counting lines from the first row of data: "
                + str(error).rpartition("error: ")[2]
            ) from error


@contextmanager
def _rows(content: bytes, dialect: Dialect) -> Iterator[io.BytesIO | Path]:
    """The rows of data, for pandas, which parses on several cores only from a file on disk.

    The user's own file will not do: it may be packed, or still be growing.
    """
    in_memory = io.BytesIO(content)
    for _ in range(dialect.lines_before_data):
        in_memory.readline()
    source: io.BytesIO | Path = in_memory
    with ExitStack() as stack:
        if len(content) > _LARGE:
            with suppress(OSError):  # a full disk only costs speed
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rows")
                copy.write_bytes(memoryview(content)[in_memory.tell() :])
                source = copy
        yield source


def _names(dialect: Dialect, columns: list[Column]) -> list[str]:
    names = list(dialect.names or [""] * len(columns))
    # Spreadsheets pad with empty columns, and R gives its row names no heading.
    while len(names) > len(columns) and not names[-1]:
        names.pop()
    if len(names) == len(columns) - 1:
        if columns[-1].cells.isna().all() or columns[-1].is_text:
            names.append("")
        elif moves_one_way(columns[0].numbers):
            names.insert(0, "")
    if any(names) and not names[0] and columns[0].cells.notna().any():
        names[0] = "index"
    if len(names) != len(columns):
        raise ValueError(
            f"its header has {len(names)} names but its first row {len(columns)} cells"
        )
    return names


def _sniff(content: bytes, header: bool | None, notes: list[str]) -> Dialect:
    lines = _first_lines(content)
    later = list(lines.values())[len(lines) // 2 :]  # past any title
    usual = (d for d in _DELIMITERS if 2 * sum(d in s.strip() for s in later) > len(later))
    # Where most samples are lost, tabs stand only at the ends of the lines.
    delimiter = next(usual, "\t" if all("\t" in line for line in later) else ",")
    require_cells(1, max(line.count(delimiter) for line in later) if delimiter != " " else 1)
    rows = {k: _cells_of(line, delimiter) for k, line in lines.items()}
    body, units = [row for row in list(rows.values())[len(rows) // 2 :] if row[0][:1] != "#"], []
    width = Counter(map(len, body or rows.values())).most_common(1)[0][0]
    dated, rest = ([len(x) for x in body if bool(_DATE.search(x[0])) is k] for k in (True, False))
    if min(len(dated), len(rest)) > max(3, len(body) / 5) and not {*dated} & {*rest}:
        raise ValueError(f"unknown layout: its lines are not all of one kind. {LAYOUTS}")
    # Where the rows have words, such as the names of channels, a header cannot be told from them.
    columns = list(zip_longest(*body, fillvalue=""))
    texts = {k for k, cells in enumerate(columns) if _is_text(cells)}
    numeric = [
        k
        for k, cells in enumerate(columns)
        if k not in texts and not any(map(_DATE.search, cells[:20]))
    ]
    if (k := _row_of_units(rows, width, texts)) is not None:
        units = rows.pop(k)
        notes.append(f"Line {k + 1} is taken for a row of units.")
    # Before any header or full row, a very short one holds a setting and not lost samples.
    from_full = dropwhile(lambda k: len(rows[k]) <= min(3, width / 2), rows)
    unnamed = (k for k in from_full if not _has_addresses(rows[k], numeric))
    first = next((k for k in unnamed if _looks_like_data(rows[k], width, texts)), None)
    if texts >= set(range(width)):  # all is words, and a header's are not seen again
        known = set(chain(*body))
        first = next((k for k, row in rows.items() if len(row) == width and known & {*row}), None)
    if first is None or len(rows) < 2:
        lines_read = counted(len(rows), "line")
        raise ValueError(f"unknown layout: no row of numbers in its first {lines_read}. {LAYOUTS}")

    above = [row for k, row in rows.items() if k < first]
    names = above[-1] if above and _could_name(above[-1], width) and header is not False else None
    if any(_is_value(row[0]) for row in above if row is not names):
        notes.append(f"The lines above line {first + 1} are unlike the rest, and are passed over.")
    if header is not False and names is None and (header or _is_numeric_header(rows, first)):
        names = rows[first]
        if not header and _is_value(names[0]):
            notes.append(f"The numbers in line {first + 1} are taken for the channels' names.")
        first = next((k for k in rows if k > first), first + 1)
    data = [row for k, row in rows.items() if k >= first]
    commas = delimiter != "," and any(_DECIMAL_COMMA.fullmatch(x) for row in data for x in row)
    # A short row has lost samples, or no remark. One that is longer than the header is damaged.
    fitting = [len(row) for row in data if len(row) <= max(width, len(names or ()))]
    width = max([width, *fitting, *map(len, data[:1])])
    if names and len(names) == width + 1 and re.match("remark|comment|note", names[-1].lower()):
        width += 1
    title = " ".join(cell for row in above if row is not names for cell in row)
    return Dialect(delimiter, "," if commas else ".", width, first, names, units, title)


def _cells_of(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def _first_lines(content: bytes) -> dict[int, str]:
    """Without blank ones, and without the line of JSON that begins a k7 file."""
    numbered = enumerate(line.decode() for line in io.BytesIO(content))
    filled = ((k, line) for k, line in numbered if line.strip(f'{_DELIMITERS}"\n'))
    lines, characters = {}, 0
    for k, line in islice(filled, _LINES):
        if not re.match(r'[\s"]*\{', line):
            lines[k], characters = line, characters + len(line)
        if characters > _CHARACTERS and len(lines) >= _FEWEST_LINES:
            break
    if not lines and content.lstrip().startswith(b"{"):
        raise ValueError("it holds only JSON; save its rows as CSV, or pass a DataFrame in Python")
    if not lines:
        raise ValueError("it is empty")
    return lines


def _row_of_units(rows: Rows, width: int, texts: set[int]) -> int | None:
    """It stands right below a header, which no row of data comes before."""
    for above, k in pairwise(rows):
        row, names = rows[k], rows[above]
        units = sum(bool(_UNIT.fullmatch(cell)) for cell in row[1:])
        mostly_units = len(row) > 1 and units >= 0.7 * (len(row) - 1)
        if mostly_units and not any(map(_is_value, row)) and _could_name(names, width):
            # Letters such as "s,v,w" below a title are more likely the header itself.
            return k if len(set(row)) < len(row) or len(names) == len(row) else None
        if _looks_like_data(names, width, texts):
            return None
    return None


def _could_name(row: list[str], width: int) -> bool:
    return 2 * sum(map(bool, row)) >= width and len(row) >= width - 1


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or cell.lower() in TRUTH_WORDS or _DATE.search(cell))


def _is_word(cell: str) -> bool:
    return not _is_value(cell) and cell.lower() not in LOST_WORDS


def _is_text(cells: tuple[str, ...]) -> bool:
    return sum(map(_is_word, cells[:20])) > sum(map(_is_value, cells[:20]))


def _has_addresses(row: list[str], numeric: list[int]) -> bool:
    """A name such as 192.0.2.1 or 00:11:22:33:44:55 looks like a date, but stands over numbers."""
    cells = [row[k] for k in numeric if k < len(row)]
    return any(map(_DATE.search, cells)) and not any(map(_NUMBER.fullmatch, cells))


def _looks_like_data(row: list[str], width: int, texts: set[int]) -> bool:
    """Generous, so that a damaged first row is refused and not skipped as a title."""
    if len(row) == width and all(cell and cell.lower() in LOST_WORDS for cell in row):
        return len(set(row)) < width  # every probe failed
    cells = [cell for k, cell in enumerate(row) if k not in texts]
    values, words = sum(map(_is_value, cells)), sum(map(_is_word, cells))
    if len(row) >= width and cells and _is_value(cells[0]) and (not words or all(row)):
        return values > 1 or ":" in cells[0] or not _DATE.search(cells[0]) or all(row[1:] or [""])
    return values >= words and (values > 1 or (len(row) == width <= len(texts) + 2 and values > 0))


def _is_numeric_header(rows: Rows, first: int) -> bool:
    """Channels are often named by number or frequency, as in "time,11,12" or "2412,2437,2462"."""
    row, below = rows[first], [cells for k, cells in rows.items() if k > first]
    labels = next((k for k, cell in enumerate(row) if _is_value(cell)), len(row))
    numbers = [cell for cell in row[labels:] if cell and _is_value(cell)]
    if len(set(numbers)) < len(numbers) or not all(_NUMBER.fullmatch(cell) for cell in numbers):
        return False
    if _lie_far_above(numbers, [cells[labels:] for cells in below]):
        return True
    reason = f"line {first + 1} could be channel numbers or data; say which with --header."
    doubt = Question(reason, Answer({"header": True}), Answer({"header": False}))
    if labels:  # it must head an index or a time, or it is a damaged cell
        heads = [cells[0] for cells in below]
        distinct = len(set(heads)) > 0.9 * len(heads)
        recur = all(any(x[k : k + 1] == [row[k]] for x in below) for k in range(labels, len(row)))
        is_index = distinct or all(map(_DATE.search, heads))
        is_named = bool(TIME_NAME.fullmatch(row[0]))
        if is_index and recur and numbers[:1] not in ([], ["0"]) and not is_named:
            raise doubt
        return is_index or is_named
    counts_up = all(cell.isdigit() for cell in numbers) and len(numbers) > 1
    if not counts_up or sorted(numbers, key=int) != numbers or set(numbers) == {"0", "1"}:
        return False
    if {cell.lower() for cells in below for cell in cells[1:]} <= {"0", "1", "", *TRUTH_WORDS}:
        return int(numbers[-1]) > 1
    steps = set(np.diff(list(map(int, numbers))).tolist())
    if len(numbers) > 2 and (steps == {1} or (len(steps) == 1 and len(numbers) > 4)):
        raise doubt
    return False


def _lie_far_above(numbers: list[str], below: list[list[str]]) -> bool:
    """Whether all are further above the other rows' values than those are from each other."""

    def finite(cells: list[str]) -> np.ndarray:
        plain = [cell for cell in cells if _NUMBER.fullmatch(cell) and cell[-1].isdigit()]
        return np.array([float(cell.replace(",", ".")) for cell in plain])

    heads, values = finite(numbers), finite([cell for cells in below for cell in cells])
    if len(heads) < 2 or not len(values) or heads.min() <= 0:
        return False
    return bool(values.max() < 0 or heads.min() > values.max() + np.ptp(values))
