"""The files of one run: checked before the work, and put in place together after it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from anisodiff.core.volume import Volume
from anisodiff.io.atomic import Outputs, check_targets
from anisodiff.io.registry import data_files
from anisodiff.pipeline.names import Names
from anisodiff.pipeline.report import Report, to_json
from anisodiff.pipeline.settings import Settings


class Targets:
    """Making one refuses what could not be written, or would replace an input in `protected`.

    `sidecars` holds the text of the files that are known before the work.
    """

    def __init__(
        self,
        names: Names,
        settings: Settings,
        protected: Sequence[Path],
        sidecars: Mapping[Path, bytes],
    ) -> None:
        self.names, self._protected, self._sidecars = names, protected, sidecars
        self._files, self._volumes = names.files(settings), names.volumes(settings)
        self._staged: dict[Path, Path] = {}
        self._check(self.paths)

    def add_volumes(self, paths: Sequence[Path]) -> None:
        """Those that the settings alone do not tell of: steps, and a phase."""
        self._volumes += paths
        self._check([each for path in paths for each in (path, *data_files(path))])

    @property
    def paths(self) -> list[Path]:
        """The main output first, and the report last. A header's data file comes after it."""
        return [each for path in self._named for each in (path, *data_files(path))]

    @contextmanager
    def staging(self) -> Iterator[None]:
        """In here, each target has a temporary name. The sidecars are written here.

        The report lands first, so that it names whatever a killed run leaves. The main output
        lands last and is the newest, so that it vouches for all the others.
        """
        with Outputs(self._protected) as outputs:
            for path in reversed(self._named):
                self._staged[path] = outputs.stage(path, is_folder=self._is_folder(path))
                self._staged |= {file: self[path].with_name(file.name) for file in data_files(path)}
            for path, text in self._sidecars.items():
                self[path].write_bytes(text)
            yield
            os.utime(self[self.names.main])

    def __getitem__(self, path: Path) -> Path:
        """Where to write the target `path`."""
        return self._staged[path]

    def write_volume(self, path: Path, volume: Volume, description: str, dtype: str) -> None:
        self.names.format.codec.write(volume, self[path], dtype=dtype, description=description)

    def write_report(self, report: Report) -> None:
        self[self.names.report].write_text(to_json(report), encoding="ascii")

    def sizes(self) -> dict[str, int]:
        """The bytes that were written under each name, the report aside."""
        return {path.name: size_on_disk(self[path]) for path in self.paths[:-1]}

    @property
    def _named(self) -> list[Path]:
        paths = [self.names.main, *self._files, *self._volumes, *self._sidecars, self.names.report]
        return list(dict.fromkeys(paths))

    def _is_folder(self, path: Path) -> bool:
        return self.names.format.writes_folders and path in self._volumes

    def _check(self, paths: list[Path]) -> None:
        files = [path for path in paths if not self._is_folder(path)]
        folders = [path for path in paths if self._is_folder(path)]
        check_targets(files, self._protected, folders=folders)


def size_on_disk(path: Path) -> int:
    """The bytes in a file or a DICOM folder."""
    return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))
