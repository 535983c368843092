"""Reading a scan that is not DICOM from inside a zip."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from anisodiff.core.errors import ScanError
from anisodiff.core.volume import Volume
from anisodiff.io import tree
from anisodiff.io.formats.shared.payload import GZIPPED
from anisodiff.io.loading import load
from anisodiff.io.registry import format_named
from anisodiff.io.sidecars.lookup import ENDINGS, may_describe
from anisodiff.io.temporaries import sweep, temporary_name
from anisodiff.io.tree import Entry, Opener


def load_zipped(entries: Sequence[Entry], opener: Opener) -> Volume:
    """Unpack the scan's `entries`, its data files and its sidecars, and read them."""
    archive, place = entries[0].path, entries[0].location
    members = opener.members(archive)
    room = Path(tempfile.gettempdir(), os.urandom(8).hex())  # a target that no other run has
    sweep([room])
    with tempfile.TemporaryDirectory(prefix=temporary_name(room).name) as folder:

        def copy_of(entry: Entry) -> Path:
            # A location has no `..`. Without a colon it names no drive either.
            parts = entry.location.relative_to(archive).parts
            return Path(folder, *(p.replace(":", "_") if os.name == "nt" else p for p in parts))

        def unpack(wanted: Sequence[Entry]) -> None:
            for entry in wanted:
                copy_of(entry).parent.mkdir(parents=True, exist_ok=True)
                with opener.open(entry) as packed, copy_of(entry).open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)

        scan = copy_of(entries[0])
        try:
            small = (each for each in members if each.member.lower().endswith(ENDINGS))
            unpack([*entries, *(each for each in small if may_describe(each.location, place))])
            if (chosen := format_named(scan)) and chosen.detached:
                named = set(chosen.codec.summarise(scan).files[1:])
                named |= {path.with_name(path.name + GZIPPED) for path in named}
                unpack([each for each in members if named and copy_of(each) in named])
            return replace(load(scan), files=(archive,))
        except (*tree.ZIP_DAMAGE, KeyError):
            message = f"{place}: cannot be unpacked. Check the zip and the free space."
        except ScanError as error:
            message = str(error).replace(folder, str(archive))
    raise ScanError(message)
