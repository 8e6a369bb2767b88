"""Packed files, binary formats and DataFrames."""

import bz2
import gzip
import lzma
import tempfile
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from measurements import BELOW, CSV, FRAME, FREE, LONG, POWER, ROWS, saved
from pyarrow import parquet
from scipy.io import savemat

from channel_gym._utils import limits
from channel_gym.traces import delimited, formats, read


def zipped(**members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped(only=content),
}
FORMATS = {
    **{name: lambda pack=pack: pack(CSV) for name, pack in PACKERS.items()},
    "NumPy": lambda: saved(lambda file: np.save(file, POWER)),
    "MATLAB": lambda: saved(lambda file: savemat(file, {"p": POWER.T, "t": 2.0 * np.arange(ROWS)})),
    "workbook": lambda: saved(lambda file: FRAME.to_excel(file, index=False, startrow=2)),
    "Parquet": lambda: saved(FRAME.set_index("time").to_parquet),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_states_and_is_named(load, name):
    content = FORMATS[name]()
    trace = load(content, **BELOW)
    assert np.array_equal(trace.states, FREE)
    assert trace.row_length == (1 if name == "NumPy" else 2)
    assert name in trace.reading.format
    with pytest.raises(ValueError, match=r"damaged|cut off"):
        load(content[: len(content) // 2], **BELOW)


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("time"), LONG])
def test_a_data_frame_is_read_and_left_as_it_was(frame):
    frame = frame.copy()
    frame.iloc[3, -1] = np.nan
    before = frame.copy()
    trace = read(frame, **BELOW)
    assert (trace.reading.held, trace.reading.row_seconds) == (1, 2)
    assert np.array_equal(trace.states[4:], FREE[4:])
    assert frame.equals(before)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_the_size_limit_applies_to_what_is_unpacked(load, pack, monkeypatch):
    monkeypatch.setattr(limits, "TRACE_BYTES", 5_000)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 5,000"):
        load(pack(b"0,1\n" * 2_000))


PARQUET_TEXTS = {
    "a dictionary": (pa.string(), {}),
    "categories": (pa.dictionary(pa.int8(), pa.string()), {}),
    "a fixed length": (pa.binary(1_000), {}),
    "prefixes": (
        pa.string(),
        {"use_dictionary": False, "column_encoding": {"x": "DELTA_BYTE_ARRAY"}},
    ),
}


@pytest.mark.parametrize(("kind", "options"), PARQUET_TEXTS.values(), ids=PARQUET_TEXTS)
def test_parquets_repeated_text_counts_towards_the_limit(load, monkeypatch, kind, options):
    rows = pa.table(FRAME).append_column("x", pa.array(["x" * 1_000] * ROWS, kind))
    content = saved(lambda file: parquet.write_table(rows, file, **options))
    assert np.array_equal(load(content, **BELOW).states, FREE)
    monkeypatch.setattr(limits, "TRACE_BYTES", 30_000)
    monkeypatch.setattr(parquet, "read_table", None)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 30,000"):
        load(content, **BELOW)


@pytest.mark.parametrize("name", FORMATS)
def test_too_many_cells_are_refused_before_they_are_parsed(load, name, monkeypatch):
    content = FORMATS[name]()
    monkeypatch.setattr(limits, "TRACE_CELLS", 200)
    for parser in "pandas.read_csv", "pyarrow.parquet.read_table", "numpy.load", "scipy.io.loadmat":
        monkeypatch.setattr(parser, None)
    with pytest.raises(ValueError, match="the limit is 200 cells"):
        load(content, **BELOW)


def test_a_far_cell_in_a_workbook_costs_no_memory(load):
    book = openpyxl.Workbook()
    for row in POWER.tolist():
        book.active.append(row)
    book.create_sheet("notes")["XFD20000"] = "x"
    content = saved(book.save)
    assert np.array_equal(load(content, table="Sheet", **BELOW).states, FREE)
    with pytest.raises(ValueError, match="20,000 × 16,384 cells or more, and the limit"):
        load(content, table="notes", **BELOW)


@pytest.mark.parametrize(("name", "package"), [("workbook", "openpyxl"), ("Parquet", "pyarrow")])
def test_a_missing_package_is_named(load, monkeypatch, name, package):
    monkeypatch.setattr(formats, "find_spec", lambda _: None)
    with pytest.raises(ModuleNotFoundError, match=f"pip install {package}"):
        load(FORMATS[name]())


def test_one_of_several_tables_is_chosen(load):
    for content in zipped(a=b"x", b=CSV), saved(lambda f: savemat(f, {"a": -POWER, "b": POWER})):
        with pytest.raises(ValueError, match="a and b; choose one with --table"):
            load(content, **BELOW)
        assert np.array_equal(load(content, table="b", **BELOW).states, FREE)


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_large_file_reads_alike_and_leaves_no_copy(load, tmp_path, monkeypatch, has_folder):
    folder = tmp_path / "temporary"
    if has_folder:
        folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(delimited, "_LARGE", 0)
    assert np.array_equal(load(FRAME, **BELOW).states, FREE)
    assert not list(folder.glob("*"))
