import json
import shutil
from dataclasses import replace
from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from format_support import AFFINE, DATA, nrrd

from anisodiff import io
from anisodiff.core.errors import ScanError

DWI = np.stack([DATA + n for n in range(4)], -1)
BVAL, BVEC = "0 1000 1000 250\n", "0 1 0 0.6\n0 0 0.8 0.8\n0 0 -0.6 0\n"


def series(folder, name="dwi", affine=AFFINE, **texts):
    folder.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(DWI, affine), folder / f"{name}.nii.gz")
    for ending, text in ({"bval": BVAL, "bvec": BVEC} | texts).items():
        if text is not None:
            content = text if isinstance(text, bytes) else text.encode()
            (folder / f"{name}.{ending}").write_bytes(content)
    return folder / f"{name}.nii.gz"


def in_ras(bvec, affine):
    """FSL's rule: along the axes of the image once that is stored left-handed."""
    axes = affine[:3, :3] / nib.affines.voxel_sizes(affine)
    if np.linalg.det(axes) > 0:
        axes[:, 0] *= -1
    return axes @ np.loadtxt(bvec)


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mhd", ".mgz"])
def test_sidecars_follow_into_every_format(tmp_path, ending):
    path = series(tmp_path, json='{"EchoTime": 0.09, "Units": "µm"}')
    io.save(io.load(path), tmp_path / f"a.b{ending}")
    assert (tmp_path / "a.b.bval").read_text() == BVAL
    assert (tmp_path / "a.b.bvec").read_text() == BVEC
    assert json.loads((tmp_path / "a.b.json").read_text()) == {"EchoTime": 0.09, "Units": "µm"}


def test_directions_stay_put_in_the_patient_when_the_axes_change(tmp_path):
    fields = {"PhaseEncodingDirection": "j-", "SliceTiming": [0, 1, 2]}
    path = series(tmp_path, json=json.dumps(fields))
    volume, expected = io.load(path), in_ras(tmp_path / "dwi.bvec", AFFINE)

    def direction(code, affine):
        return affine[:3, "ijk".index(code[0])] * (-1 if "-" in code else 1)

    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        image = nib.load(path).as_reoriented(np.column_stack([order, signs]))
        io.save(replace(volume, data=image.get_fdata(), affine=image.affine), tmp_path / "b.nii")
        np.testing.assert_allclose(in_ras(tmp_path / "b.bvec", image.affine), expected, atol=1e-5)
        new = {"SliceEncodingDirection": "k"} | json.loads((tmp_path / "b.json").read_text())
        for name, old in (("PhaseEncodingDirection", "j-"), ("SliceEncodingDirection", "k")):
            np.testing.assert_allclose(
                direction(new[name], image.affine), direction(old, AFFINE), atol=1e-5
            )


@pytest.mark.parametrize("hand", [1, -1])
def test_a_table_goes_into_a_nrrd_header_and_comes_out_again(tmp_path, hand):
    affine = AFFINE * (hand, 1, 1, 1)
    io.save(io.load(series(tmp_path, affine=affine)), tmp_path / "b.nrrd")
    image = sitk.ReadImage(tmp_path / "b.nrrd")
    keys = (f"DWMRI_gradient_{n:04d}" for n in range(4))
    in_lps = np.loadtxt([image.GetMetaData(key) for key in keys]).T
    expected = in_ras(tmp_path / "dwi.bvec", affine) * [[-1], [-1], [1]] * (1, 1, 1, 0.5)
    np.testing.assert_allclose(in_lps, expected, atol=1e-6)
    assert image.GetMetaData("DWMRI_b-value") == "1000"
    io.save(io.load((tmp_path / "b.nrrd").rename(tmp_path / "alone.nrrd")), tmp_path / "c.nii")
    for ending in ("bval", "bvec"):
        tables = (np.loadtxt(tmp_path / f"{name}.{ending}") for name in ("c", "dwi"))
        np.testing.assert_allclose(*tables, atol=1e-4)


def test_a_nrrd_table_is_read_in_its_measurement_frame(tmp_path):
    pairs = {"modality": "DWMRI", "DWMRI_b-value": "800", "DWMRI_gradient_0000": "0 0 0"}
    pairs |= {"DWMRI_NEX_0000": 2, "DWMRI_gradient_0002": "1 0 0", "DWMRI_gradient_0003": "0 0.5 0"}
    path = nrrd(
        tmp_path / "a.nrrd",
        data=DWI,
        space_directions="(0,2,0) (1,0,0) (0,0,3) none",
        kinds="space space space vector",
        measurement_frame="(0,1,0) (0,0,1) (1,0,0)",
        pairs=pairs,
    )
    volume = io.load(path)
    io.save(volume, tmp_path / "b.nii")
    assert nib.load(tmp_path / "b.nii").shape == DWI.shape
    assert np.loadtxt(tmp_path / "b.bval").tolist() == [0, 0, 800, 200]
    assert in_ras(tmp_path / "b.bvec", volume.affine).T[2:].tolist() == [[0, -1, 0], [0, 0, 1]]
    io.save(volume, tmp_path / "c.nrrd")
    image = sitk.ReadImage(tmp_path / "c.nrrd")
    assert {key: image.GetMetaData(key) for key in pairs} == {k: str(v) for k, v in pairs.items()}
    assert not (tmp_path / "c.bvec").exists()


@pytest.mark.parametrize(
    "texts",
    [
        {"bval": "0\r\n1000\r\n1000\r\n250", "bvec": "nan nan nan\n1 0 0\n0 1 0\n0 0 1\n\n"},
        {"bval": "0,1e3,1000.0,250".encode("utf-8-sig"), "bvec": BVEC.encode("utf-16")},
        {"bval": None, "bvec": None, "bvals": BVAL, "BVEC": BVEC.replace(" ", "\t")},
    ],
)
def test_tables_as_other_tools_write_them(tmp_path, texts):
    volume = io.load(series(tmp_path, **texts))
    io.save(volume, tmp_path / "b.nrrd")
    assert volume.warnings == ()
    assert (tmp_path / "b.bvec").exists()
    assert b"DWMRI_gradient_0003" in (tmp_path / "b.nrrd").read_bytes()


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("bval", "0 1000 1000", "3 numbers, where 4"),
        ("bval", "", "0 numbers"),
        ("bvec", "<html>", "not a table"),
        ("json", "{", "not valid JSON"),
        ("json", "[" * 10**5, "limit of 50 levels"),
        ("json", "[]", "no fields"),
    ],
    ids=range(6),
)
def test_a_broken_sidecar_is_warned_of_and_left_behind(tmp_path, kind, text, words):
    volume = io.load(series(tmp_path, **{kind: text}))
    io.save(volume, tmp_path / "b.nii")
    assert words in volume.warnings[0]
    assert not (tmp_path / f"b.{kind}").exists()


def test_a_table_does_not_follow_other_volumes(tmp_path):
    io.save(io.load(series(tmp_path)).with_data(DWI[..., :2]), tmp_path / "out" / "b.nrrd")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.nrrd"]
    assert b"DWMRI" not in (tmp_path / "out" / "b.nrrd").read_bytes()


def test_an_inputs_sidecars_are_never_replaced(tmp_path):
    volume = io.load(series(tmp_path, json='{"PatientName":"x"}'))
    io.save(volume, tmp_path / "dwi.nrrd")
    with pytest.raises(ScanError, match="is an input"):
        io.save(replace(volume, affine=np.eye(4)), tmp_path / "dwi.mha")
    assert (tmp_path / "dwi.json").read_text() == '{"PatientName":"x"}'


@pytest.mark.parametrize("zipped", [False, True])
def test_bids_sidecars_are_inherited(tmp_path, zipped):
    top = tmp_path / "study"
    series(top / "sub-1" / "dwi", "sub-1_acq-a_dwi", bval=None, json='{"A": 3}')
    for name, text in {
        "dataset_description.json": "{}",
        "dwi.bval": BVAL,
        "dwi.json": '{"A": 1, "B": 1, "C": 1}',
        "acq-a_dwi.json": '{"B": 2}',
        "acq-b_dwi.json": '{"C": 2}',
        "T1w.json": '{"D": 1}',
    }.items():
        (top / name).write_text(text)
    (found,) = io.find_scans(shutil.make_archive(top, "zip", top) if zipped else top)
    io.save(io.load_found(found), tmp_path / "b.nii")
    assert json.loads((tmp_path / "b.json").read_text()) == {"A": 3, "B": 2, "C": 1}
    assert (tmp_path / "b.bval").read_text() == BVAL
