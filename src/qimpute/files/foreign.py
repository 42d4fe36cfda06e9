"""Formats that are not read, so that a refusal can say what a file is."""

import re

# What each is called, its suffixes, and a pattern for its first bytes.
_FOREIGN = [
    ("an Arrow (Feather) file", ".feather .arrow .arrows .ipc", rb"ARROW1\0|FEA1[\0-\x1f]"),
    ("an ORC file", ".orc", rb"ORC[\0-\x08\x0e-\x1f]"),
    ("an Avro file", ".avro", rb"Obj\x01"),
    ("an encrypted Parquet file", "", rb"PARE[\0-\x08\x0e-\x1f]"),
    ("an R data file", ".rds .rda .rdata", rb"RD[ABX][23]\n|X\n\0\0\0"),
    ("an HDF5 file", ".h5 .hdf5 .hdf .h5ad", rb"\x89HDF"),
    ("a NetCDF file", ".nc", rb"CDF[\x01\x02\x05]"),
    ("a MATLAB file", ".mat", rb"MATLAB \d\.\d MAT"),
    ("a NumPy array", ".npy .npz", rb"\x93NUMPY"),
    ("a Python pickle", ".pkl .pickle .joblib", rb"\x80[\x04\x05]\x95"),
    ("an SQLite database", ".sqlite .sqlite3 .gpkg", rb"SQLite format 3\0"),
    ("a DuckDB database", ".duckdb", rb".{8}DUCK.\0"),
    ("an Access database", ".mdb .accdb", rb"\0\x01\0\0Standard (Jet|ACE)"),
    ("a dBase table", ".dbf", None),
    ("a shapefile", ".shp", None),
    ("an SPSS portable file", ".por", rb".{0,200}SPSS PORT FILE"),
    ("an encrypted SPSS file", "", rb".{8}ENCRYPTEDSAV"),
    ("a SAS catalog of formats", ".sas7bcat", rb"\0{12}\xc2\xea\x81\x63"),
    ("a SAS CPORT file", ".cpt", rb"\*\*COMPRESSED\*\*"),
    ("a JMP table", ".jmp", None),
    ("a Minitab worksheet", ".mtw .mpx", None),
    ("a Systat file", ".syd", None),
    ("an Apple Numbers document", ".numbers", None),
    ("a Word or PowerPoint document", ".doc .docx .ppt .pptx", None),
    ("an OpenDocument text", ".odt", None),
    ("a rich text document", ".rtf", rb"\{\\rtf"),
    ("a PDF document", ".pdf", rb"%PDF-\d"),
    ("a picture", ".png .jpg .jpeg .gif .tif .tiff", rb"\x89PNG|\xff\xd8\xff|GIF8[79]a"),
    ("a tar archive", ".tar .tgz", rb".{257}ustar[\0 ]"),
    ("a 7-Zip archive", ".7z", rb"7z\xbc\xaf"),
    ("a RAR archive", ".rar", rb"Rar!\x1a"),
    ("packed with LZ4", ".lz4", rb"\x04\x22\x4d\x18"),
    ("packed with Unix compress", ".z", rb"\x1f\x9d"),
    ("a YAML document", ".yaml .yml", None),
    ("a qimpute model", ".qic", None),
    ("a web page or XML", ".html .htm .xml .fods", rb"(?i)\W{0,3}\s*<(\?xml|!doctype|html|table)"),
]
FOREIGN_SUFFIXES = {suffix: name for name, suffixes, _ in _FOREIGN for suffix in suffixes.split()}


def foreign_name(head: bytes, suffix: str) -> str | None:
    """What a file with these first bytes is, if it is known and not read."""
    for name, _, signature in _FOREIGN:
        if signature and re.match(signature, head, re.DOTALL):
            return name
    return FOREIGN_SUFFIXES.get(suffix)
