"""The formats, and how each is told. A new format is one module and one row here."""

import importlib
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from streamcfsa.errors import InputError
from streamcfsa.extras import missing_extra
from streamcfsa.files.formats.comtrade import is_comtrade
from streamcfsa.files.formats.physionet import is_wfdb
from streamcfsa.files.formats.snapshots import holds_vtk
from streamcfsa.files.formats.unread import refuse_unread
from streamcfsa.files.options import Options, quoted
from streamcfsa.files.sheet import Sheet

# A format shows within this many bytes.
MARK_BYTES = 2048


@dataclass(frozen=True)
class Format:
    name: str
    reader: str
    """`module:function` below `streamcfsa.files`. It takes the open file, and the options."""
    mark: bytes = b"(?!)"
    """A pattern for how the file begins."""
    suffixes: tuple[str, ...] = ()
    """If given, the name must also end in one of these."""
    claims: Callable[[Path], bool] | None = None
    """For a format of several files, whether a path is of it. Its reader takes the path."""
    library: str | None = None
    """What it needs of the `formats` extra."""
    is_isolated: bool = False
    """Its library can crash or hang on a damaged file, so it is read in a child process."""

    def check_installed(self) -> None:
        if self.library and not find_spec(self.library):
            raise InputError(missing_extra(f"reading {self.name}", "formats"))

    def read(self, source: IO[bytes] | Path, options: Options) -> Sheet:
        module, _, function = self.reader.partition(":")
        read: Any = getattr(importlib.import_module(f"streamcfsa.files.{module}"), function)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                sheet: Sheet = read(source, options)
        except (InputError, FileNotFoundError, PermissionError, MemoryError):
            raise
        except Exception as error:  # the libraries raise a dozen types on damaged input
            raise self.damage(str(error) or type(error).__name__) from error
        sheet.notes.insert(0, self.name)
        return sheet

    def damage(self, cause: str) -> InputError:
        return InputError(f"cannot read it as {self.name} ({quoted(cause)}); export it again")


def _isolated(name: str, reader: str, mark: bytes = b"(?!)", **more: Any) -> Format:
    return Format(name, f"formats.{reader}", mark, is_isolated=True, **more)


_HDF5 = rb"\x89HDF\r\n\x1a\n"
_ZIP = rb"PK\x03\x04"
_SPICE = rb"Title:[^\n]*\n(?:[^\n]*\n){0,3}?Plotname:|(?:\xff\xfe)?"
_SPICE += b".*".join(word.encode("utf-16-le") for word in ("Title:", "\nPlotname:"))
_TECPLOT = (
    rb"(?i)(?:\xef\xbb\xbf)?(?:[ \t]*(?:(?:#|TITLE|FILETYPE)[^\n]*|\r?)\n)*[ \t]*VARIABLES *="
)
_SOUND = rb"FORM....AIF[FC]|OggS\x00"
_EDF = rb"(?:0 {7}|\xffBIOSEMI)[^\n]{160}(?:[ \d]\d\D[ \d]\d\D..){2} *\d+ "
_UFF = rb"\s*? {4}-1 *\r?\n {2,4}(?:15|18|55|58b?|82|151|164|1858|24\d\d)\b.*[A-Za-z]"

# The first that fits is taken.
FORMATS = (
    _isolated("VTK snapshots", "vtk:read_vtk", claims=holds_vtk, library="vtkmodules"),
    Format("snapshots", "formats.snapshots:read_npy_folder", claims=Path.is_dir),
    Format("COMTRADE", "formats.comtrade:read_comtrade", claims=is_comtrade),
    _isolated("WFDB", "physionet:read_wfdb", claims=is_wfdb, library="wfdb"),
    Format("NPY", "formats.arrays.numpy_files:read_npy", rb"\x93NUMPY"),
    Format("NPZ", "formats.arrays.numpy_files:read_npz", _ZIP + rb".{26}[^\x00]*?\.npy"),
    _isolated("a workbook", "excel:read_workbook", _ZIP + rb"|\xd0\xcf\x11\xe0"),
    _isolated("HDF5", "arrays.hdf5:read_hdf5", _HDF5),
    _isolated("MAT", "arrays.hdf5:read_hdf5", rb"MATLAB 7\.3"),
    _isolated("MAT", "arrays.matlab:read_mat", rb"MATLAB 5\.0"),
    _isolated("HDF5", "arrays.hdf5:read_hdf5", rb".{512}" + _HDF5),
    _isolated("Modelica results", "modelica:read_modelica", rb".{20}Aclass\x00"),
    _isolated("netCDF", "arrays.netcdf:read_netcdf", rb"CDF[\x01\x02]"),
    _isolated("netCDF", "arrays.netcdf:read_cdf5", rb"CDF\x05", library="netCDF4"),
    Format("WAV", "formats.wav:read_wav", rb"RIF[FX]|RF64"),
    _isolated("FLAC", "sound:read_sound", rb"fLaC", library="soundfile"),
    _isolated("sound", "sound:read_sound", _SOUND, library="soundfile"),
    _isolated("EDF", "edf:read_edf", _EDF, library="edfio"),
    _isolated("Parquet", "arrow:read_parquet", rb"PAR1[\x00-\x1f]", library="pyarrow"),
    _isolated("Feather", "arrow:read_feather", rb"ARROW1\x00|FEA1\x00", library="pyarrow"),
    _isolated("TDMS", "tdms:read_tdms", rb"TDSm", library="nptdms"),
    _isolated("MDF", "mdf:read_mdf", rb"(?:MDF {5}|UnFinMF )\d\.\d", library="asammdf"),
    _isolated("UFF", "uff:read_uff", _UFF, library="pyuff"),
    Format("SPICE raw", "formats.spice:read_spice", _SPICE),
    Format("LabVIEW", "text.labview:read_labview", rb"(?:\xef\xbb\xbf)?LabVIEW Measurement"),
    Format("Tecplot", "text.tecplot:read_tecplot", _TECPLOT),
    # Version 4, which PicoScope writes, has no mark.
    _isolated("MAT", "arrays.matlab:read_mat", rb".{0,3}\x00", suffixes=(".mat",)),
)


def format_of_path(path: Path) -> Format | None:
    return next((each for each in FORMATS if each.claims and each.claims(path)), None)


def format_of_content(start: bytes, path: Path) -> Format | None:
    """None for delimited text."""
    named = (each for each in FORMATS if path.suffix.lower() in each.suffixes or not each.suffixes)
    found = next((each for each in named if re.match(each.mark, start, re.DOTALL)), None)
    if found is None or found.suffixes:  # a mere name yields to another format's mark
        refuse_unread(start)
    return found
