"""NRRD and MetaImage, held to SimpleITK."""

import bz2
import gzip
import os
import re
import shutil
import tracemalloc
import zlib
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import SimpleITK as sitk
from dicom_factory import DOWN, NORMAL, ct, write
from format_support import (
    AFFINE,
    DATA,
    ITK_ENDINGS,
    SERIES,
    assert_same_in_itk,
    itk_affine,
    itk_image,
    meta,
    nrrd,
)

from anisodiff import io
from anisodiff.core.errors import ParameterError, ScanError
from anisodiff.core.volume import Volume
from anisodiff.io.formats.shared import voxels
from anisodiff.io.registry import FORMATS
from anisodiff.io.saving import write_mask
from anisodiff.io.sources import Components, components_of

pytestmark = pytest.mark.filterwarnings("error")

RAW = DATA.tobytes("F")
TEXT = " ".join(map(str, DATA.ravel("F"))).encode() + b"\n"
DIRECTIONS = ["(0,2,0)", "(1,0,0)", "(0,0,3)"]


def assert_read_as_itk_does(path, data=DATA):
    volume, image = io.load(path), sitk.ReadImage(path)
    np.testing.assert_array_equal(volume.data, data)
    np.testing.assert_allclose(volume.affine, itk_affine(image), atol=1e-9)
    io.save(volume, path.with_stem("out"))
    assert_same_in_itk(path.with_stem("out"), image)
    return volume


@pytest.mark.parametrize("ending", ITK_ENDINGS)
@pytest.mark.parametrize(
    ("data", "vector"),
    [(DATA, False), (SERIES, False), (SERIES, True), (DATA[..., 0], False), (DATA, True)],
    ids=["3d", "4d", "vector", "2d", "2d vector"],
)
def test_what_itk_writes_comes_back_to_it_in_every_format(tmp_path, ending, data, vector):
    image = itk_image(data, vector=vector)
    for packed in (False, True):
        sitk.WriteImage(image, tmp_path / f"a{ending}", packed)
        volume = io.load(tmp_path / f"a{ending}")
        np.testing.assert_array_equal(volume.data.squeeze(), data)
        np.testing.assert_allclose(volume.affine, itk_affine(image), atol=1e-9)
        assert volume.warnings == ()
        assert volume.time_step == (2.5 if image.GetDimension() == 4 else None)
    for other in (
        (*ITK_ENDINGS, ".nii")
        if data.shape[:3] == DATA.shape and data.ndim > 2 + vector
        else [ending]
    ):
        io.save(volume, tmp_path / f"b{other}", dtype="input")
        # A new NRRD is a list of volumes, as 3D Slicer needs it, which to ITK is a vector image.
        is_list = image.GetDimension() == 4 and other[:2] == ".n" != ending[:2] and other != ".nii"
        expected = itk_image(data, vector=True) if is_list else image
        assert_same_in_itk(tmp_path / f"b{other}", expected)
        assert sitk.ReadImage(tmp_path / f"b{other}").GetPixelID() == expected.GetPixelID()


@pytest.mark.parametrize("ending", [".nrrd", ".mha"])
def test_every_voxel_type(tmp_path, ending):
    for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"):
        sitk.WriteImage(itk_image(DATA.astype(dtype)), tmp_path / f"a{ending}")
        io.save(io.load(tmp_path / f"a{ending}"), tmp_path / f"b{ending}", dtype="input")
        result = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / f"b{ending}"))
        np.testing.assert_array_equal(result, DATA.T.astype(dtype), strict=True)


@pytest.mark.parametrize(
    ("payload", "fields"),
    [
        (DATA.astype(">i2").tobytes("F"), {"endian": "big"}),
        (gzip.compress(b"abc" + RAW), {"encoding": "gz", "byte_skip": 3}),
        (b"one\ntwo\nabc" + RAW, {"line_skip": 2, "byte_skip": 3}),
        (b"anything" + RAW, {"byte_skip": -1}),
        (TEXT, {"encoding": "ascii", "endian": None}),
        (gzip.compress(b"anything" + RAW), {"encoding": "gzip", "byte_skip": -1}),
        (RAW, {"space": "RAS"}),
        (RAW, {"space": "RightAnteriorSuperior"}),
        (RAW, {"space": "left anterior superior"}),
        (RAW, {"space": "3Drighthanded"}),
        (RAW, {"space_origin": None, "spaceorigin": "(4,5,6)"}),
        (RAW, {"space": "left-anterior-superior"}),
        (RAW, {"space": "scanner-xyz", "space_origin": None}),
        (RAW, {"space_directions": "(0, 2, 0)  (1,0,0) (0,0.5,3)"}),
        (RAW, {"space": None, "space_dimension": 3}),
        (
            RAW,
            dict.fromkeys(["space", "space_directions", "space_origin"])
            | {"spacings": "1 -2 3", "axis_mins": "1 2 3"},
        ),
    ],
    ids=range(16),
)
def test_nrrd_fields(tmp_path, payload, fields):
    assert_read_as_itk_does(nrrd(tmp_path / "a.nrrd", payload, **fields))


@pytest.mark.parametrize(
    ("payload", "tags"),
    [
        (DATA.astype(">i2").tobytes("F"), {"BinaryDataByteOrderMSB": "True"}),
        (DATA.astype(">i2").tobytes("F"), {"ElementByteOrderMSB": "True"}),
        (DATA.astype("i4").tobytes("F"), {"ElementType": "MET_LONG"}),
        (
            zlib.compress(RAW),
            {"CompressedData": "True", "CompressedDataSize": len(zlib.compress(RAW))},
        ),
        (b"anything" + RAW, {"HeaderSize": -1}),
        (TEXT, {"BinaryData": "False"}),
        (
            RAW,
            {"Offset": None, "Position": "1 2 3", "ElementSpacing": None, "ElementSize": "1 2 4"},
        ),
        (RAW, {"TransformMatrix": None, "Orientation": "0 0 1 1 0 0 0 1 0"}),
        (RAW, {"ElementSpacing": "1 -2 3", "AnatomicalOrientation": "LAS", "ElementSize": "5 5 5"}),
        (RAW, {"ImagePosition": "1 2 3", "Origin": "4 5 6"}),
        (RAW, {"Origin": "4 5 6", "Position": "1 2 3"}),
        (RAW, {"TransformMatrix": None, "Rotation": "0 0 1 1 0 0 0 1 0"}),
    ],
    ids=range(12),
)
def test_metaimage_tags(tmp_path, payload, tags):
    assert assert_read_as_itk_does(meta(tmp_path / "a.mha", payload, **tags)).warnings == ()


@pytest.mark.parametrize("position", range(4))
def test_a_list_axis_stays_where_it_is(tmp_path, position, monkeypatch):
    monkeypatch.setattr(voxels, "CHUNK", 7)
    directions, kinds = list(DIRECTIONS), ["space"] * 3
    directions.insert(position, "none")
    kinds.insert(position, "list")
    for dtype, name in (("i2", "short"), ("f4", "float")):
        path = nrrd(
            tmp_path / "a.nrrd",
            data=np.moveaxis(SERIES, 3, position).astype(dtype),
            type=name,
            space_directions=" ".join(directions),
            kinds=" ".join(kinds),
        )
        assert_read_as_itk_does(path, SERIES)
        assert " ".join(directions).encode() in path.with_stem("out").read_bytes()


@pytest.mark.parametrize("step", [None, 2.5])
def test_a_new_series_has_the_layout_of_a_slicer_sequence(tmp_path, step):
    """Slicer's reader takes three axes in a space of three, and one list."""
    volume = Volume(SERIES, AFFINE, time_step=step)
    io.save(volume, tmp_path / "a.nhdr")
    write_mask(FORMATS["nrrd"], volume, SERIES > 60, tmp_path / "mask.nhdr")
    for name in ("mask.nhdr", "a.nhdr"):
        lines = (tmp_path / name).read_text().splitlines()
        assert {"space: left-posterior-superior", "kinds: domain domain domain list"} <= set(lines)
    assert f"axis 3 index values:=0 {step or 1}" in lines
    again = io.load(tmp_path / "a.nhdr")
    assert (again.time_step, components_of(again)) == (step, Components.SERIES)


def test_an_origin_without_a_space_is_kept(tmp_path):
    path = nrrd(tmp_path / "a.nrrd", space=None, space_directions=None, spacings="1 2 3")
    np.testing.assert_array_equal(io.load(path).affine[:3, 3], (-7, -8, 9))


@pytest.mark.parametrize("name", ["a.raw", "a.raw.gz"])
@pytest.mark.parametrize("skip", [0, 3, -1])
@pytest.mark.parametrize("ending", [".nhdr", ".mhd"])
def test_a_data_file_that_was_gzipped_later(tmp_path, name, skip, ending):
    (tmp_path / "in").mkdir()
    header, packed = tmp_path / f"in/a{ending}", tmp_path / "in/a.raw.gz"
    packed.write_bytes(gzip.compress(b"abc" * bool(skip) + RAW))
    if ending == ".nhdr":
        nrrd(header, b"", byte_skip=skip, data_file=name)
    else:
        meta(header, b"", HeaderSize=skip, ElementDataFile=name)
    volume = io.load(header)
    np.testing.assert_array_equal(volume.data, DATA)
    assert (volume.warnings, volume.files) == ((), (header, packed))
    (found,) = io.find_scans(shutil.make_archive(tmp_path / "all", "zip", tmp_path / "in"))
    np.testing.assert_array_equal(io.load_found(found).data, DATA)


def test_a_gzipped_link_cannot_reach_outside_either(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "other.gz").write_bytes(gzip.compress(RAW))
    (tmp_path / "in/a.raw.gz").symlink_to(tmp_path / "other.gz")
    with pytest.raises(ScanError, match="outside its own folder"):
        io.load(meta(tmp_path / "in/a.mhd", b"", ElementDataFile="a.raw"))


def test_voxels_that_end_a_stream_must_fit_in_it(tmp_path):
    with pytest.raises(ScanError, match="truncated"):
        io.load(nrrd(tmp_path / "a.nrrd", gzip.compress(RAW[2:]), encoding="gzip", byte_skip=-1))


@pytest.mark.parametrize("ending", [".nrrd", ".mha"])
def test_a_tilted_ct_names_the_formats_that_itk_opens(tmp_path, ending):
    volume = io.load(write(tmp_path / "in", ct(direction=NORMAL + 0.3 * DOWN)))
    assert re.search("ITK.*refuse.*write NRRD or MetaImage", volume.warnings[0])
    io.save(volume, tmp_path / f"a{ending}")
    placed = itk_affine(sitk.ReadImage(tmp_path / f"a{ending}"))
    np.testing.assert_allclose(placed, volume.affine, atol=1e-6)


def test_bzip2_and_a_header_from_windows(tmp_path):
    path = nrrd(tmp_path / "a.NRRD", b"", encoding="bzip2")
    path.write_bytes(
        b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + bz2.compress(RAW)
    )
    np.testing.assert_array_equal(io.load(path).data, DATA)


def test_units_become_mm_and_seconds_and_are_written_back(tmp_path):
    plain = io.load(nrrd(tmp_path / "mm.nrrd")).affine
    fields = {"space_directions": f"{' '.join(DIRECTIONS)} none", "kinds": "space space space list"}
    fields |= {"spacings": "nan nan nan 800", "units": '"" "" "" "ms"', "sample_units": "HU"}
    timed = nrrd(tmp_path / "a.nrrd", data=SERIES, space_units='"cm" "cm" "cm"', **fields)
    for path, data in ((timed, SERIES), (meta(tmp_path / "a.mha", DistanceUnits="cm"), DATA)):
        for volume in (
            io.load(path),
            io.save(io.load(path), path.with_stem("b")) or io.load(path.with_stem("b")),
        ):
            np.testing.assert_allclose(volume.affine[:3], 10 * plain[:3])
            assert volume.time_step == (0.8 if data is SERIES else None)
        assert_same_in_itk(path.with_stem("b"), sitk.ReadImage(path))
    assert b"sample units: HU" in (tmp_path / "b.nrrd").read_bytes()


@pytest.mark.parametrize(
    ("make", "fields", "words"),
    [
        (nrrd, {"space_directions": None, "space": None, "spacings": "1 2 3"}, "no orientation"),
        (nrrd, {"space_directions": None}, "no voxel size"),
        (nrrd, {"sizes": "5 4 2"}, "more data"),
        (meta, {"TransformMatrix": None}, "no orientation"),
        (meta, {"ElementType": "MET_UCHAR"}, "more data"),
        (meta, {"ElementToIntensityFunctionOffset": -1024}, "not applied"),
    ],
)
def test_what_is_guessed_is_warned_of(tmp_path, make, fields, words):
    path = make(tmp_path / ("a.nrrd" if make is nrrd else "a.mha"), **fields)
    assert words in " ".join(io.load(path).warnings)


@pytest.mark.parametrize(
    ("make", "fields", "cause"),
    [
        (nrrd, {"sizes": "1000 1000 1000"}, "truncated"),
        (nrrd, {"sizes": "1000 1000 1000", "encoding": "gzip"}, "truncated"),
        (nrrd, {"sizes": "1500 1500 1500", "encoding": "bzip2"}, "truncated"),
        (nrrd, {"sizes": "1000 1000 1000", "encoding": "text"}, "truncated"),
        (nrrd, {"sizes": "9000 9000 9000"}, "limit"),
        (nrrd, {"sizes": "5 4"}, "'sizes'"),
        (nrrd, {"endian": None}, "'endian' is missing"),
        (nrrd, {"encoding": "hex"}, "'encoding'"),
        (nrrd, {"encoding": "gzip"}, "damaged"),
        (nrrd, {"space_directions": "(0,5,0,0) (0,1,0) (0,0,1)"}, "'space directions'"),
        (nrrd, {"space_directions": "(1,0,0) (1,0,0) (0,0,1)"}, "orientation"),
        (
            nrrd,
            {"space_directions": "none (1,0,0) (0,1,0)", "kinds": "RGB-color space space"},
            "colour",
        ),
        (
            nrrd,
            {"space_directions": "none (1,0,0) (0,1,0)", "kinds": "complex space space"},
            "complex",
        ),
        (meta, {"DimSize": "1000 1000 1000"}, "truncated"),
        (meta, {"DimSize": "1000 1000 1000", "CompressedData": "True"}, "truncated"),
        (meta, {"ElementSpacing": "0,5 0,5 2"}, "'ElementSpacing'"),
        (meta, {"ElementSpacing": "1 0 2"}, "voxel sizes"),
        (meta, {"ObjectType": "Tube"}, "not an image"),
        (meta, {"ElementDataFile": "absent.raw"}, "absent.raw is missing"),
        (meta, {"ElementDataFile": "s%d.raw 1 999999999 1"}, "'ElementDataFile'"),
    ],
)
def test_refusals_name_their_cause_and_take_no_memory(tmp_path, make, fields, cause):
    path = make(tmp_path / ("a.nrrd" if make is nrrd else "a.mha"), **fields)
    tracemalloc.start()
    with pytest.raises(ScanError, match=f"{path.name}.*{cause}"):
        io.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


@pytest.mark.parametrize("names", ["s%02d.raw 1 3 1", "LIST 2\ns01.raw\ns02.raw\ns03.raw"])
def test_a_file_for_each_slice(tmp_path, names):
    for z in range(3):
        (tmp_path / f"s{z + 1:02d}.raw").write_bytes(DATA[..., z].tobytes("F"))
    header = nrrd(tmp_path / "a.nhdr", b"", data_file=names)
    header.write_bytes(header.read_bytes()[:-1])
    for path in (header, meta(tmp_path / "a.mhd", b"", ElementDataFile=names)):
        assert len(assert_read_as_itk_does(path).files) == 4


def test_a_header_cannot_reach_outside_its_folder(tmp_path):
    folder = tmp_path / "scan"
    (folder / "sub").mkdir(parents=True)
    for path in (tmp_path / "x1.raw", folder / "sub" / "x.raw"):
        path.write_bytes(RAW)
    (folder / "link.raw").symlink_to(tmp_path / "x1.raw")
    (folder / "up").symlink_to(tmp_path)

    def headers(name):
        return nrrd(folder / "a.nhdr", b"", data_file=name), meta(
            folder / "a.mhd", b"", ElementDataFile=name
        )

    outside = ["../x1.raw", "..\\x1.raw", "sub/../../x1.raw", tmp_path / "x1.raw", "link.raw"]
    for name in [*outside, "up/x1.raw", "../x%d.raw 1 1 1", "LIST\n../x1.raw"]:
        for path in headers(name):
            with pytest.raises(ScanError, match="outside its own folder"):
                io.load(path)
    for path in headers("./sub/x.raw"):
        (tmp_path / path.name).symlink_to(path)
        for named in (path, tmp_path / path.name):
            np.testing.assert_array_equal(io.load(named).data, DATA)


@pytest.mark.parametrize("ending", [".nhdr", ".MHD"])
def test_a_header_finds_its_data_whatever_its_name(tmp_path, ending):
    volume = Volume(DATA, AFFINE)
    stems = ("Tête 1", "50%d 1 2 3", "50_d 1 2 3", "LISTS", " a\nb", "a:=b")
    for stem in stems:
        io.save(volume, tmp_path / "first" / f"{stem}{ending}")
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    assert len(list(moved.iterdir())) == 2 * len(stems)
    for stem in stems:
        np.testing.assert_array_equal(io.load(moved / f"{stem}{ending}").data, DATA)
        plain = shutil.copy(moved / f"{stem}{ending}", moved / f"plain{ending.lower()}")
        assert_same_in_itk(plain, itk_image())


@pytest.mark.parametrize("ending", [".nhdr", ".mhd"])
def test_a_header_and_its_data_land_together_or_not_at_all(tmp_path, ending, monkeypatch):
    path, rename = tmp_path / f"a{ending}", os.replace
    io.save(Volume(DATA, AFFINE), path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def fail_on_the_header(source, target):
        if source.name == path.name:
            raise OSError(28, "No space left on device")
        rename(source, target)

    monkeypatch.setattr(type(path), "replace", fail_on_the_header)
    with pytest.raises(ScanError, match="No space"):
        io.save(Volume(SERIES, AFFINE), path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_an_inputs_data_file_is_never_replaced(tmp_path):
    (tmp_path / "b.zraw").write_bytes(RAW)
    volume = io.load(meta(tmp_path / "a.mhd", b"", ElementDataFile="b.zraw"))
    with pytest.raises(ScanError, match="is an input"):
        io.save(volume, tmp_path / "b.mhd")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_changed_grid_is_written_as_it_is(tmp_path):
    sheared = AFFINE + 0.3 * np.eye(4, k=1) * (0, 1, 1, 0)
    for ending, data in product(ITK_ENDINGS, (DATA, DATA[..., 0])):
        sitk.WriteImage(itk_image(data), tmp_path / f"a{ending}")
        io.save(replace(io.load(tmp_path / f"a{ending}"), affine=sheared), tmp_path / f"b{ending}")
        np.testing.assert_allclose(itk_affine(sitk.ReadImage(tmp_path / f"b{ending}")), sheared)


def test_the_ending_must_agree_with_the_format(tmp_path):
    for name, format in (("a.mha", "nrrd"), ("a.nii", "mha"), ("a.png", "nifti"), ("a.nii", "x")):
        with pytest.raises(ParameterError):
            io.save(Volume(DATA, AFFINE), tmp_path / name, format=format)


@pytest.mark.parametrize("ending", [".nrrd", ".mha", ".mgz"])
def test_no_second_copy_of_the_volume_in_any_format(tmp_path, ending):
    volume = Volume(np.ones((256, 256, 160), np.float32, order="F"), AFFINE)
    tracemalloc.start()
    io.save(volume, tmp_path / f"a{ending}")
    again = io.load(tmp_path / f"a{ending}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * volume.data.nbytes
    assert (again.data == 1).all()
