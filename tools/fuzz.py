"""Feed damaged files to the parsers, under a cap on memory and time.

    python -m tools.fuzz nrrd --seconds 180 --seed 1

A file must give a clear error, or a volume that every format writes and reads back the same.
Anything else is a finding: another exception, a warning from a library, a hang, a large allocation.
"""

import argparse
import gzip
import json
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from anisodiff import ScanError, Volume, io, load, save
from anisodiff.cli.app import app
from anisodiff.io.labels import label_warnings

DATA = np.arange(48, dtype="<i2").reshape(4, 3, 2, 2)
AFFINE = np.array([[0, -1.5, 0, 30], [1.0, 0, 0, -20], [0, 0, 2.0, 5], [0, 0, 0, 1]])
ENDINGS = (".nii", ".nrrd", ".nhdr", ".mha", ".mhd", ".mgh")
SPARE_BYTES, SECONDS_PER_FILE = 2**29, 10

NUMBERS = [
    *(b"0", b"1", b"-1", b"2", b"3", b"4", b"5", b"24", b"0.5", b"65536", b"2147483648"),
    *(b"1e19", b"1e308", b"1e-320", b"1e-25", b"nan", b"inf", b"NaN", b"9" * 5000, b""),
]
WORDS = [
    *(b"none", b"LIST", b"LOCAL", b"True", b"False", b"gzip", b"bzip2", b"text", b"RAST", b"time"),
    *(
        b"vector",
        b"list",
        b"null",
        b"true",
        b"[]",
        b"{}",
        b'""',
        b"..",
        b"%d 1 2 1",
        b"\0",
        b"\xff",
    ),
]
BINARY = [
    np.array(value, order + kind).tobytes()
    for order in "<>"
    for kind, values in {
        "i2": (0, 1, 2, 5, 7, -1, 1005, 1007, 32767),
        "i4": (1, 2, 257, 2**20, 2**31 - 1),
        "f4": (np.nan, np.inf, 3e38, 1e-40, 1e29, -1),
        "f8": (np.nan, 1e300, 1e-300, 1e29),
    }.items()
    for value in values
]
NRRD_HEADERS = [
    b"""NRRD0005\ntype: short\ndimension: 4\nspace: RAS\nsizes: 2 4 3 2\nendian: little
space directions: none (1,0,0) (0,2,0) (0,0,3)\nkinds: list space space space\nencoding: raw
space units: "cm" "cm" "cm"\nspacings: 2 nan nan nan\nunits: "ms" "" "" ""\nline skip: 0
labels: "t" "" "" ""\nmeasurement frame: (1,0,0) (0,1,0) (0,0,1)\nspace origin: (1,2,3)
byte skip: 0\nmodality:=DWMRI\nDWMRI_b-value:=800\nDWMRI_gradient_0000:=0 0 0\nDWMRI_NEX_0000:=1
DWMRI_gradient_0001:=1 0 0\n\n""",
    b"""NRRD0001\ntype: short\ndimension: 3\nsizes: 4 6 2\nspacings: 1 nan 3\naxis mins: 0 1 2
axis maxs: 3 6 9\ncenters: cell node cell\nunits: mm mm mm\nencoding: raw\nendian: big\n\n""",
    b"""NRRD0004\ntype: short\ndimension: 2\nspace dimension: 2\nsizes: 8 6\nencoding: raw
space directions: (1,0) (0,2)\nendian: big\ndata file: s%02d.raw 1 2 1\n""",
    b"""NRRD0004\ntype: short\ndimension: 3\nspace: LeftPosteriorSuperior\nsizes: 4 6 2
encoding: gzip\nbyteskip: -1\nspacedirections: (1,0,0) (0,2,0) (0,0,3)\nendian: big
data file: packed.raw.gz\n""",
]
META_HEADERS = [
    b"""ObjectType = Image\nNDims = 3\nDimSize = 4 3 2\nElementNumberOfChannels = 2\nOffset = 1 2 3
TransformMatrix = 0 1 0 1 0 0 0 0 1\nElementSpacing = 1 2 3\nDistanceUnits = cm\nHeaderSize = 0
BinaryData = True\nCompressedData = False\nElementType = MET_SHORT\nElementDataFile = LOCAL\n""",
    b"""NDims = 2\nDimSize = 8 6\nElementSize = 1 2\nHeaderSize = -1\nElementType = MET_SHORT
ElementByteOrderMSB = True\nElementDataFile = LIST\ns01.raw\ns02.raw\n""",
    b"""NDims = 3\nDimSize = 4 6 2\nImagePosition = 1 2 3\nHeaderSize = 3\nElementType = MET_SHORT
ElementDataFile = packed.raw\n""",
]


def damaged(content: bytes, others: list[bytes], chance: random.Random, *, is_text: bool) -> bytes:
    for _ in range(chance.choice([1, 1, 2, 3, 6])):
        at, how = chance.randrange(len(content) + 1), chance.random()
        tokens = list(re.finditer(rb"-?[\d.]+" if how < 0.4 else rb"[\w-]+", content))
        if is_text and how < 0.6 and tokens:
            token, word = chance.choice(tokens), chance.choice(NUMBERS if how < 0.35 else WORDS)
            content = content[: token.start()] + word + content[token.end() :]
        elif is_text and how < 0.85:
            lines, at = content.split(b"\n"), at % (content.count(b"\n") + 1)
            borrowed = chance.choice(chance.choice(others).split(b"\n"))
            lines[at : at + chance.randrange(2)] = [borrowed] * chance.randrange(2)
            content = b"\n".join(lines)
        elif how < 0.97:
            patch = chance.choice([chance.choice(BINARY), chance.randbytes(chance.randint(1, 4))])
            at -= at % min(len(patch), 4)
            content = content[:at] + patch + content[at + len(patch) :]
        else:
            content = content[:at]
    return content


def try_scan(path: Path, chance: random.Random) -> bool:
    """Whether the file was read."""
    io.find_scans(path)
    try:
        volume = load(path)
    except ScanError as error:
        if str(path.parent) not in str(error) or "not enough memory" in str(error):
            raise
        return False
    label_warnings(volume)
    copy = path.parent / "out" / f"sub-2_desc-a_dwi{chance.choice(ENDINGS)}"
    shutil.rmtree(copy.parent, ignore_errors=True)
    try:
        save(volume, copy)
    except ScanError:
        return True
    again = load(copy)
    assert np.array_equal(again.data, volume.data, equal_nan=True), copy
    assert np.abs(again.affine - volume.affine).max() <= 1e-5 * np.abs(volume.affine).max(), copy
    assert not any("follow" in warning for warning in again.warnings), copy
    return True


def command(*words: object) -> str | None:
    """The command's output, or None after a clear error."""
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert "unexpected" not in result.stderr, result.stderr
    return None if result.exit_code else result.stdout


def samples(kind: str, folder: Path) -> tuple[list[tuple[Path, bytes]], Callable[..., bool]]:
    """The sound files of a kind, each with its place, and what to do once one is damaged."""
    volume, raw = Volume(DATA, AFFINE, time_step=2), DATA.tobytes("F")

    def written(name: str, volume: Volume = volume) -> tuple[Path, bytes]:
        save(volume, folder / name)
        return folder / name, (folder / name).read_bytes()

    for number in (1, 2):
        (folder / f"s{number:02d}.raw").write_bytes(raw[:48])
    (folder / "packed.raw.gz").write_bytes(gzip.compress(b"abc" + raw, mtime=0))
    if kind == "nifti":
        import nibabel as nib

        wide = nib.Nifti2Image(DATA[:, :, :, None], AFFINE)
        wide.header.set_intent("vector")
        nib.Spm2AnalyzeImage(DATA, AFFINE).to_filename(folder / "c.hdr")
        analyze = folder / "c.hdr", (folder / "c.hdr").read_bytes()
        return [written("a.nii"), (folder / "b.nii", wide.to_bytes()), analyze], try_scan
    if kind == "mgh":
        path, content = written("a.mgh")
        return [(path, content[:100] + bytes(184) + content[284:]), written("b.mgz")], try_scan
    if kind == "nrrd":
        packed = NRRD_HEADERS[0].replace(b"raw", b"gzip") + gzip.compress(raw, mtime=0)
        text = NRRD_HEADERS[1].replace(b"raw", b"text") + b"1 2.5 3\n" * 16
        made = [packed, text, *(header + raw * (b".raw" not in header) for header in NRRD_HEADERS)]
        return [
            written("a.nrrd"),
            written("b.nhdr"),
            *((folder / "c.nrrd", m) for m in made),
        ], try_scan
    if kind == "metaimage":
        made = [META_HEADERS[0] + raw, *META_HEADERS[1:]]
        return [
            written("a.mha"),
            written("b.mhd"),
            *((folder / "c.mha", m) for m in made),
        ], try_scan
    if kind == "sidecars":
        return _sidecar_samples(written("study/sub-1/dwi/sub-1_dwi.nii")[0])
    return _report_samples(
        written("study/a.nii", Volume(np.tile(DATA[..., 0], (2, 2, 2)), AFFINE))[0]
    )


def _sidecar_samples(scan: Path) -> tuple[list[tuple[Path, bytes]], Callable[..., bool]]:
    fields = {"PhaseEncodingDirection": "j-", "SliceTiming": [0, 1.5], "IntendedFor": ["a/b"]}
    texts = {
        ".bval": "0 1000\n",
        ".bvec": "0 0.6\n0 0.8\n0 0\n",
        ".json": json.dumps(fields, indent=1),
    }
    (scan.parents[2] / "dataset_description.json").write_text("{}")
    for ending, text in texts.items():
        scan.with_suffix(ending).write_text(text)

    def attempt(_: Path, chance: random.Random) -> bool:
        assert try_scan(scan, chance)
        volume = load(scan)
        save(Volume(DATA, AFFINE[:, [1, 2, 0, 3]], volume.source), scan.parent / "out" / "b.nrrd")
        return not volume.warnings

    return [(scan.with_suffix(ending), text.encode()) for ending, text in texts.items()], attempt


def _report_samples(scan: Path) -> tuple[list[tuple[Path, bytes]], Callable[..., bool]]:
    results, quick = scan.parent / "results", ("-n", 1, "--backend", "numpy")
    batch = ("batch", "pm", scan.parent, "-o", results, "-k", 9, "--iso", 20, *quick)
    assert command(*batch) is not None
    report = results / "a_pm_report.json"

    def attempt(path: Path, _: random.Random) -> bool:
        (results / "a_pm.nii.gz").touch()
        command("batch", "pm", results, "-o", scan.parents[1] / "chained", "--dry-run")
        if "up to date" in (command(*batch, "--dry-run") or ""):
            assert command(*batch, "--json") is not None
        repeat = ("pm", scan, "-o", scan.parents[1] / "again.nii", "--config", path, *quick)
        return command(*repeat) is not None

    return [(report, report.read_bytes())], attempt


def trials(kind: str, folder: Path, seed: int) -> Iterator[tuple[bytes, Callable[[], bool]]]:
    """Without end: a damaged file's content, and the function that tries it."""
    sound, attempt = samples(kind, folder)
    contents = [content for _, content in sound]
    for number in count():
        chance = random.Random(f"{seed} {number}")
        path, content = chance.choice(sound)
        changed = damaged(content, contents, chance, is_text=kind not in ("nifti", "mgh"))

        def trial(
            path: Path = path, changed: bytes = changed, chance=chance, content=content
        ) -> bool:
            path.write_bytes(changed)
            try:
                with warnings.catch_warnings(action="error", category=RuntimeWarning):
                    return attempt(path, chance)
            finally:
                path.write_bytes(content)

        yield changed, trial


KINDS = ("nifti", "nrrd", "metaimage", "mgh", "sidecars", "reports")


def main() -> int:
    import resource

    import psutil

    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("--seconds", type=float, default=180, help="of processor time")
    parser.add_argument("--seed", type=int, default=1)
    options, tally, findings = parser.parse_args(), Counter[str](), set[str]()

    def too_slow(*_: object) -> None:
        raise SystemExit("a hang")

    signal.signal(signal.SIGPROF, too_slow)
    with tempfile.TemporaryDirectory() as folder:
        for content, trial in trials(options.kind, Path(folder), options.seed):
            if tally.total() == 20:  # by now the libraries are loaded
                cap = psutil.Process().memory_info().vms + SPARE_BYTES
                resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
            signal.setitimer(signal.ITIMER_PROF, SECONDS_PER_FILE)
            try:
                tally["read" if trial() else "refused"] += 1
            except (Exception, SystemExit) as error:
                tally["findings"] += 1
                place = "".join(traceback.format_tb(error.__traceback__)[-2:])
                if place not in findings:
                    findings.add(place)
                    print(f"{place}{error!r:.400}\n{content!r:.900}\n", flush=True)
            if time.process_time() > options.seconds:
                break
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(options.kind, dict(tally))
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
