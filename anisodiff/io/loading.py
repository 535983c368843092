"""Opening a scan, whatever its format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.atomic import StrPath
from anisodiff.io.padding import with_padding_outside
from anisodiff.io.registry import format_of
from anisodiff.io.series import SeriesInfo
from anisodiff.io.sidecars.lookup import with_sidecars


def load(path: StrPath, *, series: str | int | None = None, resample: bool = False) -> Volume:
    """Read a scan. Anything broken or ambiguous raises ScanError with its cause.

    Parameters
    ----------
    path
        A NIfTI, Analyze, NRRD, MetaImage, MGZ or DICOM file, or a folder or zip of DICOM files.
    series
        Which of several DICOM series: its number, its UID, part of its description, or a
        selector from `list_series`.
    resample
        Interpolate unevenly spaced or tilted DICOM slices onto an even, square grid.
    """
    path = Path(path)
    with reading(path):
        if (chosen := format_of(path)) is None:
            from anisodiff.io.formats import dicom

            wanted = None if series is None else str(series)
            return dicom.read(path, series=wanted, resample=resample)
        if series is not None:
            raise ParameterError(f"{path}: {chosen.title} has no series. Leave out --series.")
        return with_padding_outside(with_sidecars(chosen.codec.read(path), path))


def list_series(path: StrPath) -> list[SeriesInfo]:
    """The DICOM series in a file, folder or zip. A file of another format has none."""
    path = Path(path)
    with reading(path):
        if format_of(path):
            return []
        from anisodiff.io.formats import dicom

        return dicom.list_series(path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report what the system refuses as a ScanError."""
    try:
        yield
    except FileNotFoundError as error:
        name = error.filename or path
        raise ScanError(f"{name}: no such file or folder. Check the path.") from None
    except OSError as error:
        raise ScanError(cannot_read(path, error)) from None


def cannot_read(path: Path, error: OSError) -> str:
    return f"{path}: cannot be read: {error.strerror or error}. Check the path and its permissions."
