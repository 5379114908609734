"""Files that are recognised and not read. Each is named, so that none passes for a table."""

import re

from streamcfsa.errors import InputError

_CURES = {
    rb"\x80[\x04\x05]\x95": "a pickle, which is not safe to read; write it as CSV or NPY",
    rb"\x89MCAP": "a packed or piped recording; give the path of the .mcap file itself",
    rb"TDSh": "the index of a TDMS file; give the .tdms file itself",
    rb"(?:<\?xml[^>]*>\s*)?<VTKFile[^>]*Collection": "a VTK collection; give its path, as .pvd",
    rb"# vtk DataFile|(?:<\?xml[^>]*>\s*)?<VTKFile": "one VTK file; give the folder of snapshots",
    rb"(?:#[^\n]*\n)*[\w-]+ \d+[^\n]*\n[\w-]+\.(?:dat|mat) +\d": (
        "the header of a WFDB record; give its path, as .hea beside its signal files"
    ),
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar *\x00": "an archive; unpack it",
}
_TEXT_START = rb"(?:\xef\xbb\xbf)?\s*"
_NAMES = {
    _TEXT_START + rb'(?:\[\s*)?\{\s*"': "JSON",
    _TEXT_START + rb"(?i:<!doctype html|<html)": "a web page",
    _TEXT_START + rb"<\?xml": "XML",
    _TEXT_START + rb"Brain ?Vision[\w -]* Data Exchange": "a BrainVision header",
    rb"FORMAT\s+type: *ensight": "an EnSight case",
    rb"(?:/\*.*?\*/\s*)FoamFile\s*\{": "one of OpenFOAM's dictionaries or fields",
    rb"GDF \d\.\d": "GDF",
    rb"XDF:[\x01\x04\x08]": "XDF",
    rb"ABF[ 2].{0,3}[\x00-\x02]": "an Axon file (ABF)",
    rb"\x00\x00\x00\x64\x00\x00\x00\x1f": "FIF",
    rb"\d{6}[DRQM][ \x00][ \w]{12}[\x07\x08]|MS\x03": "miniSEED",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"#ROSBAG V": "a ROS bag",
    rb"ULog\x01\x12\x35": "a PX4 log (ULog)",
    rb"LOGG\x90\x00": "a bus log (BLF)",
    rb"Obj\x01": "Avro",
    rb"\x0e\x03\x13\x01": "HDF4",
    rb"\xcd\xf3\x00\x01|\xcd\xf2\x60\x02": "NASA's CDF",
    rb"GRIB...[\x01\x02]": "GRIB",
    rb"SIMPLE  = ": "FITS",
    rb"#!TDV": "Tecplot's binary format",
    rb"..:WFM#|:WFMP(?:RE)?:": "a Tektronix waveform",
    rb"(?:#9\d{9})?WAVEDESC": "a LeCroy trace",
    rb"AG(?:01|03|10)...\x00": "a Keysight waveform",
    rb"X\n\x00\x00\x00[\x02\x03]|RDX[23]\n": "R's own format",
    rb"ID3[\x02-\x04]|\xff[\xe3\xf3\xfb]": "MP3",
    rb"\x00\x00..ftyp": "an MP4 container",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "a picture",
}


def refuse_unread(start: bytes) -> None:
    """`start` is how a file begins."""
    for mark, cure in _CURES.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"it is {cure}")
    for mark, name in _NAMES.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"it is {name}, which is not read; export the samples as CSV or NPY")
