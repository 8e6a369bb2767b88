"""Parquet files."""

import io
from importlib.util import find_spec

import pandas as pd

from channel_gym.traces.formats import frame
from channel_gym.traces.formats.packing import require_size
from channel_gym.traces.sheet import Sheet


def recognises(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1"


def read(content: bytes) -> Sheet:
    if not find_spec("pyarrow"):
        raise ModuleNotFoundError("reading Parquet needs a package: pip install pyarrow")
    from pyarrow import ArrowException, parquet

    try:
        described = parquet.read_metadata(io.BytesIO(content))
        require_size(8 * described.num_rows * described.num_columns)
        return frame.read(pd.read_parquet(io.BytesIO(content)), "a Parquet file")
    except (ArrowException, OSError) as error:
        raise ValueError(f"it is a damaged Parquet file ({error})") from error
