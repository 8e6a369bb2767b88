"""From text in any usual encoding to UTF-8, with one kind of line ending and of minus."""

import codecs
import re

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
_MINUS = re.compile(r"(?<!\w)[−–](?=[\d.,]|inf)|(?<=\d[eE])−")


def as_utf8(content: bytes) -> bytes:
    for start, remedy in _REMEDIES.items():
        if content.startswith(start):
            raise ValueError(remedy)
    content = content.rstrip(b"\0") if content[:2048].count(0) == 0 else content  # a power cut's
    if not content.isascii() or b"\0" in content[: 2**16]:
        text = _decode(content).replace("\u00a0", " ")
        content = _MINUS.sub("-", text).encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _decode(content: bytes) -> str:
    start = content[: 2**16]
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return content.decode(encoding)
    if b"\0" in start:
        for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
            if high_bytes.count(0) > 0.9 * len(high_bytes):
                return content.decode(encoding)
        raise ValueError("it is not a text file, nor in another known format; save it as CSV")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252")
