"""From the bytes of a file to a `Sheet`, with a module for each format.

A file is known by its first bytes and not by its name.
"""

from pathlib import Path

from channel_gym._utils import limits
from channel_gym.traces.formats import delimited, excel, mat, npy, parquet
from channel_gym.traces.formats.packing import unpack
from channel_gym.traces.sheet import Sheet


def read_sheet(path: Path, header: bool | None, table: str | None) -> Sheet:
    """`table` chooses among a zip's files, a workbook's sheets or a .mat file's variables."""
    if (size := path.stat().st_size) > limits.TRACE_BYTES:
        raise ValueError(f"it has {size:,} bytes, and the limit is {limits.TRACE_BYTES:,}")
    content, packing, table = unpack(path.read_bytes(), table)
    if excel.recognises(content):
        sheet = excel.read(content, header, table)
    elif mat.recognises(content):
        sheet = mat.read(content, table)
    elif table is not None:
        raise ValueError(f"it holds only one table, so leave out --table {table}")
    elif npy.recognises(content):
        sheet = npy.read(content)
    elif parquet.recognises(content):
        sheet = parquet.read(content)
    else:
        sheet = delimited.read(content, header)
    sheet.format += reversed(packing)
    return sheet
