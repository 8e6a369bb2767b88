"""Excel's .xlsx workbooks. A sheet is read as its CSV would be, with titles and units."""

import io
import zipfile
from importlib.util import find_spec

import pandas as pd

from channel_gym.traces.formats import delimited
from channel_gym.traces.formats.packing import is_workbook, require_size
from channel_gym.traces.sheet import Sheet, pick_one

recognises = is_workbook


def read(content: bytes, header: bool | None, table: str | None) -> Sheet:
    if not find_spec("openpyxl"):
        raise ModuleNotFoundError("reading a workbook needs a package: pip install openpyxl")
    require_size(sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist()))
    try:
        frames = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object)
    except (KeyError, SyntaxError, OSError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is a damaged workbook ({error})") from error
    filled = [name for name, each in frames.items() if not each.empty]
    name = pick_one("sheet", filled, table, "table")
    sheet = delimited.read(frames[name].to_csv(index=False, header=False).encode(), header)
    sheet.format = [f"the sheet {name!r} of a workbook"]
    return sheet
