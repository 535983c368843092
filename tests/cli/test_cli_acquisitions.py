"""--phase, complex files and several inputs."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from cli_support import AFFINE, files, report_of, run, voxels, write_nifti
from phase_support import acquired, apart

import anisodiff

GIVEN = ("-k", 25, "-n", 4, "--noise", 10)
SCAN = acquired((90, 60, 40), (28, 26, 8))[2].astype(np.complex64)
UNITS = 4096 / np.pi


def write(name, scan=SCAN):
    write_nifti(f"{name}.nii", np.abs(scan))
    write_nifti(f"{name}_ph.nii", np.angle(scan) * np.float32(UNITS))


def expected(**options):
    return anisodiff.denoise(SCAN, "pm", (1, 1, 2), k=25, iterations=4, noise=10, **options)


def test_the_phase_is_written_in_its_own_units_and_the_report_repeats_the_run():
    write("a")
    Path("a_ph.json").write_text('{"Units": "arbitrary"}')
    options = "--phase", "a_ph.nii", "--save-every", 4, "--residual"
    report = report_of("pm", "a.nii", "-o", "o.nii", *options, *GIVEN)
    np.testing.assert_allclose(voxels("o.nii"), expected().data, atol=0.01)
    assert np.quantile(apart(voxels("o_phase.nii") / UNITS, expected().phase), 0.99) < 0.01
    np.testing.assert_allclose(voxels("o_step0004.nii"), voxels("o.nii"), atol=1e-4)
    np.testing.assert_allclose(voxels("o_residual.nii"), np.abs(SCAN) - voxels("o.nii"), atol=1e-4)
    assert report["phase"] == {"path": "a_ph.nii", "turn": 8192}
    assert json.loads(Path("o_phase.json").read_text()) == {"Units": "arbitrary"}
    assert b"a_ph" not in nib.load("o.nii").header["descrip"].item()
    run("pm", "a.nii", "-o", "again.nii", "--config", "o_report.json")
    assert Path("again_phase.nii").read_bytes() == Path("o_phase.nii").read_bytes()
    write("b")
    other = report_of("pm", "b.nii", "--config", "o_report.json")
    assert "phase" not in other
    assert any("--phase belongs to another scan" in warning for warning in other["warnings"])


@pytest.mark.parametrize("kind", ["<c8", ">c16"])
def test_a_complex_file_needs_no_flag(kind):
    header = nib.Nifti1Header(endianness=kind[0])
    nib.save(nib.Nifti1Image(SCAN, AFFINE, header, dtype=kind[1:]), "a.nii.gz")
    run("pm", "a.nii.gz", "-o", "o.nii", "--joint", "--dtype", "input", *GIVEN)
    np.testing.assert_allclose(voxels("o.nii"), expected(joint=True).data, atol=0.05)
    assert np.quantile(apart(voxels("o_phase.nii"), expected(joint=True).phase), 0.99) < 0.01
    assert "need no --phase" in run("pm", "a.nii.gz", "--phase", "o_phase.nii", code=1).stderr
    with pytest.warns(anisodiff.AnisodiffWarning, match="only the magnitude"):
        anisodiff.save(anisodiff.load("a.nii.gz"), "b.nii")


def test_a_phase_with_its_axes_in_another_order_is_the_same_phase():
    write("a")
    nib.save(nib.as_closest_canonical(nib.load("a_ph.nii")), "turned.nii")
    assert nib.load("turned.nii").shape != SCAN.shape
    run("pm", "a.nii", "-o", "o.nii", "--phase", "turned.nii", *GIVEN)
    np.testing.assert_allclose(nib.load("o_phase.nii").affine, AFFINE, atol=1e-5)
    assert np.quantile(apart(voxels("o_phase.nii") / UNITS, expected().phase), 0.99) < 0.01


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("a.nii --phase small_ph.nii", 1, "small_ph.nii: the phase is on another grid"),
        ("a.nii --phase moved.nii", 1, "lie elsewhere"),
        ("a.nii --phase none.nii", 1, "none.nii: no such file"),
        ("a.nii --phase a.nii", 1, "not a phase"),
        ("a_ph.nii --phase a.nii", 1, "goes with a magnitude"),
        ("sub-1_part-phase_T1w.nii --phase a_ph.nii", 1, "a phase image, not a magnitude"),
        ("a.nii --phase a_ph.nii -o a_ph.nii", 1, "a_ph.nii"),
        ("a.nii moved.nii", 2, "add --joint"),
        ("a.nii moved.nii --joint", 1, "moved.nii is on another grid than a.nii"),
        ("a.nii small.nii --joint -o o.nii", 2, "name a folder"),
        ("a.nii a.nii --joint", 2, "would both be written"),
        ("a.nii sub-1_part-phase_T1w.nii --joint", 1, "cannot join"),
        ("a.nii small.nii --joint --phase a_ph.nii", 2, "once for each input"),
    ],
)
def test_what_does_not_belong_together_is_refused_and_nothing_is_written(arguments, code, cause):
    write("a")
    write("small", SCAN[1:])
    write_nifti("moved.nii", np.abs(SCAN), AFFINE + np.eye(4, k=3))
    write_nifti("sub-1_part-phase_T1w.nii", np.angle(SCAN) + 4)
    before = files()
    assert cause in run("pm", *arguments.split(), *GIVEN, code=code).stderr
    assert files() == before


@pytest.mark.parametrize("with_phase", [False, True])
def test_several_inputs_give_what_one_file_of_them_gives(with_phase):
    write("whole")
    write("e1", SCAN[..., 0])
    write("e2", SCAN[..., 1:])
    write_nifti("mask.nii", (np.indices(SCAN.shape[:3])[0] > 3).astype("u1"))
    options = *GIVEN, "--joint", "--mask", "mask.nii", "--noise-map"
    run("pm", "whole.nii", *options, *("--phase", "whole_ph.nii") * with_phase)
    phases = ("--phase", "e1_ph.nii", "--phase", "e2_ph.nii") * with_phase
    scans = report_of("pm", "e1.nii", "e2.nii", "-o", "out", *options, *phases)["scans"]
    for role in ["", "_phase"][: 1 + with_phase]:
        whole = voxels(f"whole_pm{role}.nii.gz")
        np.testing.assert_array_equal(voxels(f"out/e1_pm{role}.nii.gz"), whole[..., 0])
        np.testing.assert_array_equal(voxels(f"out/e2_pm{role}.nii.gz"), whole[..., 1:])
    assert [len(each["noise"]["levels"]) for each in scans] == [1, 2]
    assert scans[1]["joint_inputs"] == ["e1.nii", "e2.nii"]
    run("pm", "e1.nii", "e2.nii", "-o", "again", "--config", "out/e2_pm_report.json")
    np.testing.assert_array_equal(voxels("again/e1_pm.nii.gz"), voxels("out/e1_pm.nii.gz"))


def test_a_phase_image_alone_loses_no_floor():
    write_nifti("a.nii", np.angle(SCAN[..., 0]) * 100 + 315)
    Path("a.json").write_text('{"ImageType": ["ORIGINAL", "PRIMARY", "P"]}')
    assert "--rician is left out" in run("pm", "a.nii", "-o", "o.nii", "--rician", *GIVEN).stderr
    assert "phase image" in run("pm", "a.nii", "-o", "plain.nii", *GIVEN).stderr
    np.testing.assert_array_equal(voxels("o.nii"), voxels("plain.nii"))
