"""From a file or a DataFrame to a `Sheet`.

A file is known by its first bytes and not by its name. The limit on its size also applies to what
comes out of it when it is unpacked. Nothing is ever unpickled.
"""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import math
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym.traces import delimited
from channel_gym.traces.clocks import TIME_NAME
from channel_gym.traces.sheet import Column, Sheet, pick_one, require_cells
from channel_gym.traces.words import PRINTOUTS

_ZIP = b"PK\3\4"
_STREAMS: dict[str, tuple[tuple[bytes, ...], Callable[..., Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\0",), lzma.open),
}
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_LAYERS, _CHUNK = 3, 2**24
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_REMEDIES = {
    b"SDRFF": "it is in soapy_power's binary format; record with -F rtl_power",
    b"# soapy_power output": "it is in rtl_power_fftw's format; record with -F rtl_power",
    b"# rtl-power-fftw output": "it is in rtl_power_fftw's format; record with rtl_power",
    b"\xd0\xcf\x11\xe0": "it is an old .xls workbook; save it as .xlsx or CSV",
    b"\x89HDF": "it is an HDF5 file; save its table as CSV or .npy",
}
_FROM_PING = (  # the script has no spaces, at which a terminal's lines would break it
    ". This command does so with sequence numbers, whose gaps --missing bad counts as bad: sed -nE "
    r"'1s/.*/seq,rtt_ms/p;/DUP/d;s/.*seq=([0-9]+).*time=([0-9.]+).*/\1,\2/p' FILE > ping.csv"
)
_MINUS = re.compile(r"(?<!\w)[−–](?=[\d.,]|inf)|(?<=\d[eE])−")
_NUMERIC = ("double", "single", "logical", "int", "uint")


def read_sheet(path: Path, header: bool | None, table: str | None) -> Sheet:
    """`table` chooses among a zip's files, a workbook's sheets or a .mat file's variables."""
    if (size := path.stat().st_size) > limits.TRACE_BYTES:
        raise ValueError(f"it has {size:,} bytes, and the limit is {limits.TRACE_BYTES:,}")
    content, packing, table = _unpack(path.read_bytes(), table)
    if _is_workbook(content):
        sheet = _read_workbook(content, header, table)
    elif content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI"):
        sheet = _read_mat(content, table)
    elif table is not None:
        raise ValueError(f"it holds only one table, so leave out --table {table}")
    elif content.startswith(b"\x93NUMPY"):
        sheet = _read_npy(content)
    elif content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        sheet = _read_parquet(content)
    else:
        sheet = _read_text(content, header)
    sheet.format += reversed(packing)
    return sheet


def read_frame(frame: pd.DataFrame, format: str = "a DataFrame") -> Sheet:
    """An index counts as a column, unless it only numbers the rows."""
    require_cells(*frame.shape)
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    columns = [
        Column("" if numbered else _name(name), cells.reset_index(drop=True))
        for name, cells in frame.items()
    ]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is not None or not pd.api.types.is_integer_dtype(index):
            columns.insert(0, Column(str(index.name or "index"), pd.Series(index.array)))
    for position, column in enumerate(columns):
        column.position = position
        if isinstance(column.cells.dtype, pd.CategoricalDtype):
            column.cells = pd.Series(column.cells.to_numpy())
    return Sheet([format], columns)


def _name(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label).strip()


def _unpack(content: bytes, table: str | None) -> tuple[bytes, list[str], str | None]:
    """Return what is inside, how it was packed, and `table` unless that named a file in a zip."""
    layers: list[str] = []
    try:
        while len(layers) < _MOST_LAYERS and (kind := _packing(content)):
            layers.append(kind)
            if kind == "zip":
                content, table = _member(content, table)
            else:
                content = _within_limit(_STREAMS[kind][1](io.BytesIO(content)))
    except _DAMAGE as error:
        raise ValueError(f"it is damaged or cut off, and does not unpack ({error})") from error
    if content[257:262] == b"ustar":
        raise ValueError("it is a tar archive; take the measurements out of it first")
    return content, layers, table


def _is_workbook(content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return False
    return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()


def _require_size(size: int) -> None:
    if size > limits.TRACE_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {limits.TRACE_BYTES:,} bytes")


def _packing(content: bytes) -> str | None:
    if content.startswith(_ZIP):
        return None if _is_workbook(content) else "zip"
    return next((kind for kind, (marks, _) in _STREAMS.items() if content.startswith(marks)), None)


def _member(content: bytes, table: str | None) -> tuple[bytes, str | None]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = [
        each.filename
        for each in archive.infolist()
        if not each.is_dir() and not PurePosixPath(each.filename).name.startswith(".")
    ]
    name = names[0] if len(names) == 1 else pick_one("file", names, table, "table")
    _require_size(archive.getinfo(name).file_size)
    return _within_limit(archive.open(name)), None if table == name else table


def _within_limit(stream: IO[bytes]) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(min(_CHUNK, limits.TRACE_BYTES + 1)):
            _require_size(unpacked.tell() + len(chunk))
            unpacked.write(chunk)
    return unpacked.getvalue()


def _read_text(content: bytes, header: bool | None) -> Sheet:
    notes: list[str] = []
    content = _as_utf8(content, notes)
    _refuse_printouts(content[: 2**16])
    return delimited.read(content, header, notes)


def _as_utf8(content: bytes, notes: list[str]) -> bytes:
    for start, remedy in _REMEDIES.items():
        if content.startswith(start):
            raise ValueError(remedy)
    if not content.isascii() or b"\0" in content[: 2**16]:
        text = _decode(content).replace("\u00a0", " ")
        content = _MINUS.sub("-", text).encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in content:
        notes.append("NUL bytes, as a power cut leaves, are dropped with any line that they cut.")
        content = re.sub(rb"(?m)^.*\0\0", b"", content).replace(b"\0", b"")
    return content


def _decode(content: bytes) -> str:
    start = content[: 2**16]
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return content.decode(encoding)
    for encoding, high in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high.count(0) > 0.9 * len(high) and start.count(0) < 1.1 * len(high):
            return content.decode(encoding)
    if b"\0" in start and re.search(rb"[\1-\6\x0e-\x19]", start):
        raise ValueError("it is not a text file, nor in another known format; save it as CSV")
    for encoding in ("utf-8-sig", "cp1252"):
        with suppress(UnicodeDecodeError):
            return content.decode(encoding)
    raise ValueError("its encoding is not UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _refuse_printouts(start: bytes) -> None:
    for program, line in PRINTOUTS.items():
        if len(re.findall(rb"(?m)^(?:%b)" % line, start)) > 2:
            raise ValueError(
                f"it is the output of {program}, which is no table. Make one with a row for each "
                "sample, its time and its value, and leave the value empty where a probe failed"
                + (_FROM_PING if program == "ping" and b"seq=" in start else "")
            )


def _read_workbook(content: bytes, header: bool | None, table: str | None) -> Sheet:
    """A sheet is read as its CSV would be, with titles and units."""
    if not find_spec("openpyxl"):
        raise ModuleNotFoundError("reading a workbook needs a package: pip install openpyxl")
    from openpyxl import load_workbook

    _require_size(sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist()))
    try:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        for each in book.worksheets:
            each.reset_dimensions()  # or else every row is padded to the size that it claims
        filled = [x.title for x in book.worksheets if any(set(row) - {None} for row in x.values)]
        name = pick_one("sheet", filled, table, "table")
        sheet = _read_text(_as_csv(book[name]), header)
    except (KeyError, SyntaxError, OSError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is a damaged workbook ({error})") from error
    sheet.format = [f"the sheet {name!r} of a workbook"]
    return sheet


def _as_csv(sheet: Any) -> bytes:
    rows, width, page = [], 0, io.StringIO()
    for cells in sheet.rows:  # a formula's error is a lost sample
        rows.append([None if each.data_type == "e" else each.value for each in cells])
        while rows[-1] and rows[-1][-1] is None:
            rows[-1].pop()
        require_cells(len(rows), width := max(width, len(rows[-1])))
    csv.writer(page).writerows(row and row + [None] * (width - len(row)) for row in rows)
    return page.getvalue().encode()


def _read_mat(content: bytes, table: str | None) -> Sheet:
    from scipy.io import matlab

    try:
        return _mat_variable(content, table)
    except NotImplementedError as error:
        raise ValueError("it is in MATLAB's format 7.3; save it with -v7") from error
    except (matlab.MatReadError, OSError, TypeError, IndexError, zlib.error) as error:
        raise ValueError(f"it is a damaged .mat file ({error})") from error


def _mat_variable(content: bytes, table: str | None) -> Sheet:
    """One matrix holds the channels. A vector that is named like a time goes with it."""
    from scipy.io import loadmat, whosmat

    listing = whosmat(io.BytesIO(content))
    shapes = {name: shape for name, shape, kind in listing if kind.startswith(_NUMERIC)}
    vectors = [name for name, shape in shapes.items() if min(shape) == 1 < max(shape)]
    clocks = [name for name in vectors if TIME_NAME.fullmatch(name)]
    matrices = [name for name, shape in shapes.items() if min(shape) > 1]
    options = matrices or [name for name in vectors if name not in clocks]
    name = pick_one("numeric array", options, table, "table")
    clocks = [each for each in clocks if max(shapes[each]) in shapes[name]][:1]
    require_cells(math.prod(shapes[name]), 1)

    loaded = loadmat(io.BytesIO(content), variable_names=[name, *clocks])
    values = loaded[name]
    rows = max(shapes[clocks[0]]) if clocks else len(values)
    if len(values) == 1 or len(values) != rows:
        values = values.T
    sheet = _of_array(values, f"the variable {name!r} of a MATLAB file")
    sheet.columns[:0] = [Column(each, pd.Series(loaded[each].ravel()), "", -1) for each in clocks]
    return sheet


def _read_npy(content: bytes) -> Sheet:
    file, header = io.BytesIO(content), np.lib.format
    try:
        first = header.read_magic(file) == (1, 0)
        read_header = header.read_array_header_1_0 if first else header.read_array_header_2_0
        shape, _, dtype = read_header(file)
    except (TokenError, SyntaxError) as error:
        raise ValueError("its .npy header is damaged") from error
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which could run code; save an array of numbers")
    if math.prod(shape) * dtype.itemsize > len(content) - file.tell():
        raise ValueError(f"it is cut off: it is too short for its shape {shape}")
    require_cells(math.prod(shape), len(dtype.names or ()) or 1)
    return _of_array(np.load(io.BytesIO(content), allow_pickle=False), "a NumPy file")


def _of_array(array: NDArray, format: str) -> Sheet:
    has_fields = array.dtype.names is not None and array.ndim == 1
    if not has_fields and (array.ndim not in (1, 2) or array.dtype.kind not in "biuf"):
        raise ValueError(
            f"it holds {array.dtype} of shape {array.shape}, and must hold real numbers with a row "
            "for each sample and a column for each channel"
        )
    sheet = read_frame(pd.DataFrame(array.astype(array.dtype.newbyteorder("="))), format)
    if len(sheet.columns) > len(array):
        sheet.notes.append(
            f"Its shape is {array.shape}. If a row is a channel and not a moment, transpose it."
        )
    return sheet


def _read_parquet(content: bytes) -> Sheet:
    if not find_spec("pyarrow"):
        raise ModuleNotFoundError("reading Parquet needs a package: pip install pyarrow")
    from pyarrow import ArrowException, parquet

    try:
        described = parquet.read_metadata(io.BytesIO(content))
        require_cells(described.num_rows, described.num_columns)
        groups = list(map(described.row_group, range(described.num_row_groups)))
        _require_size(sum(each.total_byte_size for each in groups))
        if any(each.max_repetition_level for each in described.schema):
            raise ValueError("it has lists in its cells; save it with one value in each")
        _require_size(
            sum(_text_size(content, groups, *each) for each in enumerate(described.schema))
        )
        return read_frame(parquet.read_table(io.BytesIO(content)).to_pandas(), "a Parquet file")
    except MemoryError:  # Arrow's own is an ArrowException too
        raise
    except (ArrowException, OSError) as error:
        raise ValueError(f"it is a damaged Parquet file ({error})") from error


def _text_size(content: bytes, groups: list, place: int, column: Any) -> int:
    """The bytes that a Parquet column's text unpacks to. Repeated text is stored only once."""
    from pyarrow import compute, parquet

    chunks = [each.column(place) for each in groups]
    if column.physical_type != "BYTE_ARRAY":
        return int(column.length * sum(each.num_values for each in chunks))
    size = 0
    if any(name.startswith("DELTA") for each in chunks for name in each.encodings):
        # Each text may repeat the one before, but none is longer than all that is stored.
        at_once = max(1, _CHUNK * 8 // max(each.total_uncompressed_size for each in chunks))
        file = parquet.ParquetFile(io.BytesIO(content))
        for batch in file.iter_batches(at_once, columns=[column.path]):
            _require_size(size := size + batch.nbytes)
        return size
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=[column.path])
    for chunk in file.read([column.path]).flatten().column(0).chunks:
        if hasattr(chunk, "dictionary"):
            lengths = compute.binary_length(chunk.dictionary).take(chunk.indices)
            size += compute.sum(lengths).as_py() or 0
    return size
