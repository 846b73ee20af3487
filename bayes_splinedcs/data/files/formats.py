"""Formats that are recognised but not read, so that a refusal can say what the file is."""

import re

from .tables import NotATable

_EXPORT = "Export its table as Parquet or CSV"
_UNPACK = "Unpack it, and give the folder"
_RESAVE = "Save it as .xlsx or CSV"
# The first bytes, what they show, what to do, and the endings by which such files go.
_FORMATS = (
    (rb"\x89HDF\r\n", "an HDF5 or netCDF file", _EXPORT, ".h5 .hdf .hdf5"),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", _EXPORT, ""),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel file", _RESAVE, ".xls .xlsb .ods"),
    (rb"DBN[\x01-\x09]", "a Databento DBN file", _EXPORT, ".dbn"),
    (rb".{8}DUCK", "a DuckDB database", _EXPORT, ".duckdb"),
    (rb"\x00\x01\x00\x00Standard (Jet|ACE) DB", "an Access database", _EXPORT, ".mdb .accdb"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is unsafe to open", _EXPORT, ".pkl .pickle"),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT, ".npy .npz"),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT, ".mat"),
    (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", _EXPORT, ".rds .rda .rdata"),
    (rb"<stata_dta>", "a Stata file", _EXPORT, ".dta"),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _EXPORT, ".sas7bdat .xpt"),
    (rb"Obj\x01", "an Avro file", _EXPORT, ".avro"),
    (rb"ORC[\x00-\x08\x0a-\x1f]", "an ORC file", _EXPORT, ".orc"),
    (rb"FEA1", "a Feather file of version 1", _EXPORT, ""),
    (rb"\xff{4}..\0\0\x10\0\0\0", "an Arrow stream", _EXPORT, ".arrows"),
    (rb"SCID\x38\0", "a Sierra Chart file", _EXPORT, ".scid"),
    (rb"[\x90\x91]\x01\0\0(\(C\))?Copyright", "a MetaTrader history", _EXPORT, ".hst"),
    (rb".{257}ustar", "a tar archive", _UNPACK, ".tar .tgz"),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK, ".7z"),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK, ".rar"),
    (rb"%PDF-", "a PDF document", _EXPORT, ""),
    (rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|table)\b)", "a web page in HTML", _RESAVE, ""),
    (rb"(\xef\xbb\xbf)?\s*<\?xml ", "an XML document", _RESAVE, ""),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the data with git lfs pull", ""),
)
OTHER_ENDINGS = frozenset(ending for *_, endings in _FORMATS for ending in endings.split())


def refuse_other_formats(start: bytes) -> None:
    for mark, name, advice, _ in _FORMATS:
        if re.match(mark, start, re.DOTALL):
            raise NotATable(f"This is {name}. {advice}.")
