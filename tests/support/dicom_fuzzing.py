"""Well-formed DICOM with wrong values, and damaged bytes in what we parse ourselves.

For a long run under a cap on memory: python tests/support/dicom_fuzzing.py SECONDS [FIRST_SEED]
"""

import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from dicom_factory import (
    DOWN,
    NORMAL,
    VOXELS,
    ct,
    enhanced,
    grid,
    item,
    mapped,
    mosaic,
    padded,
    series,
    write,
)
from diffusion_factory import (
    DIRECTIONS,
    ge,
    philips,
    private,
    siemens,
    siemens_csa,
    standard,
    weighted,
)
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag

from anisodiff import io
from anisodiff.core.errors import ScanError
from anisodiff.io.formats.dicom import check_writable
from anisodiff.io.series import format_series
from anisodiff.io.sidecars import gradients

THREE = VOXELS[:, :, :3]
TIMED = {"AcquisitionTime": "101010", "AcquisitionDate": "20200101", "TriggerTime": 0}
SHOWN = {"WindowCenter": 9, "WindowWidth": 90, "TimezoneOffsetFromUTC": "+0100"}


def _diffusion(vendor):
    return weighted(vendor, values=(0, 1000, 1000), directions=(*DIRECTIONS[:2], (0, 0, 0)))


def _split_run():
    link = [item(SeriesInstanceUID="1.2.9")]
    marks = {"ImageType": ["ORIGINAL", "PRIMARY", "MFSPLIT"], "RelatedSeriesSequence": link}
    return [each for t in range(2) for each in series(THREE + t, SeriesNumber=7001 + t, **marks)]


def _reversed():
    images = series(THREE, ContentTime="1010") + series(THREE + 1, ContentTime="1011")
    for image in images:
        private(image, 0x0019, "GEMS_ACQU_01", {0x9C: ("LO", "epi_pepolar"), 0xB3: ("DS", 2)})
    return images


LAYOUTS = (
    lambda: [mosaic()],
    lambda: [grid()],
    lambda: [enhanced(series(THREE) + series(THREE + 1, heights=[1, 3, 5]))],
    lambda: mapped(series(THREE, **SHOWN), 0.5),
    lambda: padded(ct(THREE, direction=NORMAL + 0.3 * DOWN, **SHOWN), int(THREE[0, 0, 0])),
    lambda: ct(THREE, AcquisitionNumber=1) + ct(THREE + 1, heights=[1, 3, 5], first=4),
    lambda: series(THREE, AcquisitionNumber=1) + series(THREE + 1, heights=[4, 6, 8], first=4),
    lambda: series(THREE, **TIMED) + series(THREE + 1, first=4, **TIMED | {"TriggerTime": 90}),
    *(partial(_diffusion, vendor) for vendor in (ge, philips, siemens, siemens_csa, standard)),
    _split_run,
    _reversed,
)
WORDS = (
    "", "0", "-1", "1", "2", "7", "0.5", "1e-30", "1e-5", "1e9", "-1e19", "1e308", "nan", "inf",
    "x", "4096", "99999999", "MOSAIC", "VFRAME", "CT", "1\\2",
)  # fmt: skip


def mutate(images, random):
    """Remove or rewrite one element, in one file or in all."""
    chosen = images if random.random() < 0.3 else [images[random.integers(len(images))]]
    seed = random.integers(2**32)
    for image in chosen:
        _mutate(image, np.random.default_rng(seed))


def _mutate(dataset, random):
    tags = [tag for tag in sorted(dataset.keys()) if tag.group > 8 or tag.element not in (22, 24)]
    tags = [tag for tag in tags if tag != Tag("PixelData")]
    if not tags:
        return
    nested = ("SQ", "OB")
    weights = [
        8 if dataset.get_item(tag).VR in nested else 4 if tag.group == 0x20 or tag.is_private else 1
        for tag in tags
    ]
    tag = tags[random.choice(len(tags), p=np.divide(weights, sum(weights)))]
    element = dataset.get_item(tag)
    if isinstance(element, RawDataElement):
        return
    if random.random() < 0.1:
        del dataset[tag]
    elif element.VR == "SQ":
        if element.value:
            _mutate(element.value[random.integers(len(element.value))], random)
    elif element.VR == "OB":  # a Siemens private header
        content, at = bytearray(element.value), random.integers(len(element.value))
        word = random.bytes(4) if random.random() < 0.5 else random.choice(WORDS).encode()
        content[at : at + len(word)] = word
        element.value = bytes(content)
    elif element.VR in ("US", "SS"):
        element.value = int(random.choice([0, 1, 2, 8, 12, 32, 11000, 32767]))
    elif element.VR == "FL":
        element.value = float(random.choice([0, -1, 1e-30, 1e19, 1.7e38, np.nan, np.inf]))
    elif element.VR == "FD":
        element.value = float(random.choice([0, -1, 1e-300, 1e19, 1e300, np.nan, np.inf]))
    else:
        values = list(map(str, element.value)) if element.VM > 1 else [""]
        values[random.integers(len(values))] = str(random.choice(WORDS))
        text = "\\".join(values).encode()
        text += b" " * (len(text) % 2)
        dataset._dict[tag] = RawDataElement(tag, element.VR, len(text), text, 0, False, True)


def fuzz(seed, folder):
    """How many volumes the case gave. Anything but a ScanError gets out."""
    random = np.random.default_rng(seed)
    images = LAYOUTS[seed % len(LAYOUTS)]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(random.integers(1, 4)):
            mutate(images, random)
        for number, image in enumerate(images):
            image.SOPInstanceUID = f"1.2.5.{number}"
            image["PixelData"].VR = "OW"
            _as_if_read(image)
        write(folder, images)
    if random.random() < 0.25:
        content = bytearray((folder / "s0.dcm").read_bytes())
        content[random.integers(132, len(content) - len(images[0].PixelData))] = random.integers(
            256
        )
        (folder / "s0.dcm").write_bytes(content)
    count = 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with suppress(ScanError):
            format_series(io.list_series(folder))
        for found in io.find_scans(folder):
            try:
                volume = io.load_found(found, resample=True)
            except ScanError as error:
                assert "vanished" not in str(error)  # noqa: PT017
                continue
            assert np.isfinite(volume.affine).all()
            assert volume.time_step is None or 0 < volume.time_step < np.inf
            count += 1
            for ending, text in volume.source.sidecars.tables.items():
                table = gradients.parse(
                    text, 1 if ending == ".bval" else 3, volume.data[0, 0, 0].size
                )
                assert np.isfinite(table).all()
            with suppress(ScanError):
                check_writable(volume)
    return count


def _as_if_read(dataset):
    """So that pydicom writes raw elements as they are, without parsing them."""
    dataset.set_original_encoding(False, True, dataset._character_set)
    for element in dataset.values():
        for nested in element.value if element.VR == "SQ" else ():
            _as_if_read(nested)


if __name__ == "__main__":
    import resource
    import traceback

    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    seed = first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    slowest = volumes = failures = 0
    while (start := time.process_time()) < float(sys.argv[1]):
        with tempfile.TemporaryDirectory() as name:
            try:
                volumes += fuzz(seed, Path(name))
            except Exception:
                failures += 1
                print(f"seed {seed}: {traceback.format_exc(-3)}", flush=True)
        slowest, seed = max(slowest, time.process_time() - start), seed + 1
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(f"{seed - first} cases, {volumes} volumes, {failures} failures")
    print(f"The slowest took {slowest:.2f} s, and the peak was {peak} MiB")
    sys.exit(bool(failures))
