"""Kinds of file that are not read, so that each is refused under its own name."""

import re

from exceedance.monitoring.reading.table import NoTableError

_FRAME = "Load it with {} and pass the DataFrame, or save it as CSV."
_SAVE = "Save its table as CSV, Excel or Parquet."
_XARRAY = "Open it with xarray: a Dataset on (time, station) works wherever a network does."
_TEXT = rb"(\xef\xbb\xbf)?\s*"
_KINDS = (
    (
        rb"RD[ABX][23]\r?\n|[XB]\n\x00{0,3}[\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}\r?\n",
        "an R data file (.rds or .RData)",
        "Save it from R with write.csv().",
    ),
    (rb"CDF[\x01\x02\x05]|\x89HDF\r\n", "a netCDF or HDF5 file", _XARRAY),
    (rb"GRIB(?s:...)[\x01\x02]", "a GRIB file", _XARRAY),
    (rb"ARROW1\x00|FEA1\x00", "a Feather file", _FRAME.format("pandas.read_feather")),
    (rb"\x80[\x02-\x05][\x95c(\]}]", "a Python pickle", _SAVE),
    (rb"SQLite format 3\x00", "an SQLite database", _FRAME.format("pandas.read_sql")),
    (rb"\x00\x01\x00\x00Standard (Jet|ACE)", "an Access database", _SAVE),
    (rb"<stata_dta>", "a Stata file", _FRAME.format("pandas.read_stata")),
    (rb"\$FL[23]@", "an SPSS file", _FRAME.format("pandas.read_spss")),
    (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file", _FRAME.format("pandas.read_sas")),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _SAVE),
    (rb"%PDF-", "a PDF document", _SAVE),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a 7z, RAR or Zstandard archive", "Unpack it."),
    (rb"(?s:.{257})ustar[\x00 ]", "a tar archive", "Unpack it."),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image, not a CSV, Excel or Parquet file", ""),
    (_TEXT + rb'(\[\s*)?\{\s*"[^"]*"\s*:|\[\s*\[', "JSON", _FRAME.format("pandas.read_json")),
    (
        _TEXT + rb"(?i:<(!doctype|html|table|head|body|meta|\?xml))",
        "HTML or XML",
        _SAVE + " If it is a web page with an error, download the file again.",
    ),
)


def refuse_other_formats(name: str, content: bytes) -> None:
    """Raise if the file's first bytes are those of a kind that is not read."""
    for start, kind, remedy in _KINDS:
        if re.match(start, content[:512]):
            raise NoTableError(f"{name} is {kind}, so no table was read. {remedy}".strip())
