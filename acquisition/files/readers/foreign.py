"""Formats that are known by their first bytes but not read, and what to do with each."""

import struct
from pathlib import Path

CATMAN_VERSIONS = range(5005, 5020)
DEWESOFT = (
    "a Dewesoft file: in DewesoftX, export it under Analysis as MATLAB, HDF5 or text, with a time column"
)
ADVICE = {
    (b"MULTI_STREAM_FILE_VER",): DEWESOFT,
    (b"|CF,", b"|imc3"): "an imc file: in imc FAMOS or its Format Converter, save it as MATLAB or text",
    (b"MDF     ", b"UnFinMF "): "an ASAM MDF file: export it as MATLAB, HDF5 or CSV, with asammdf for one",
    (b"\xd0\xcf\x11\xe0",): "an old or locked Office file: save it as xlsx or CSV, with no password",
    (b"CDF\x05",): "a NetCDF file of the CDF-5 kind: convert it with `nccopy -k nc4`",
    (b"TDSh",): "the index of a TDMS file: give the .tdms file beside it",
    (b"7z\xbc\xaf", b"Rar!\x1a", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh91AY"): (
        "an archive that is neither zip nor gzip: unpack it first"
    ),
}


def advice_on(path: Path, head: bytes) -> str | None:
    if path.suffix.lower() in (".dxz", ".d7z"):
        return DEWESOFT
    if b"\0" in head[2:8] and struct.unpack("<h", head[:2])[0] in CATMAN_VERSIONS:
        return "an HBM catman binary file: in catman, export it as MATLAB or ASCII, with its time channel"
    return next((advice for starts, advice in ADVICE.items() if head.startswith(starts)), None)
