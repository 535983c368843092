import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest
from cli_support import AFFINE, QUICK, files, report_of, run, summary, voxels, write_nifti
from vtk_support import load_mesh, read_polydata

import anisodiff

X, Y, Z = np.indices((40, 40, 24))
WIDE, THIN = np.hypot(X - 12, Y - 12) < 5, np.hypot(X - 28, Y - 28) < 3
VESSELS = ("--iso", "vessels", "--centrelines")


def angiogram(path="tof.nii", vessels=WIDE | THIN):
    noise = np.random.default_rng(0).normal(0, 8, X.shape)
    return write_nifti(path, np.float32(60 + 300 * vessels + noise))


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def in_mm(*voxel):
    return nibabel.affines.apply_affine(AFFINE, voxel)


def test_vtk_reads_the_centrelines_inside_the_mesh_and_they_agree_with_the_table():
    report = report_of("pm", angiogram(), "-o", "a.nii", *QUICK, *VESSELS, "--mesh", "vtp")
    lines, array = read_polydata("a_centrelines.vtp")
    points, rows = array(lines.GetPoints().GetData()), table("a_branches.csv")
    branches = anisodiff.trace(anisodiff.load("a.nii")).branches
    assert lines.GetNumberOfLines() == len(rows) == report["centrelines"]["branches"] == 2
    assert lines.GetFieldData().GetAbstractArray("SPACE").GetValue(0) == "LPS"
    assert array(lines.GetCellData().GetArray("Branch")).tolist() == [1, 2]
    for name in ("Radius", "MaximumInscribedSphereRadius"):
        radii = array(lines.GetPointData().GetArray(name))
        assert radii == pytest.approx(np.concatenate([each.radii for each in branches]))
    ends = array(lines.GetLines().GetOffsetsArray())[1:-1]
    for row, line, branch in zip(rows, np.split(points, ends), branches, strict=True):
        assert line * (-1, -1, 1) == pytest.approx(branch.points, abs=1e-4)
        start = [float(row[f"start_{axis}_mm"]) for axis in "ras"]
        assert start == pytest.approx(branch.points[0], abs=1e-3)
        assert float(row["length_mm"]) == pytest.approx(branch.length, abs=1e-3)
    shells = load_mesh("a_mesh.vtp").split()
    middles = sorted(line.mean(axis=0).tolist() for line in np.split(points, ends))
    centres = sorted(shell.center_mass.tolist() for shell in shells)
    assert np.array(centres) == pytest.approx(np.array(middles), abs=0.8)
    assert report["centrelines"]["length_mm"] == pytest.approx(
        sum(b.length for b in branches), 1e-3
    )


def test_a_report_repeats_every_option_of_the_vessels():
    box = ",".join(map(str, [*in_mm(0, 0, 4), *in_mm(39, 39, 20)]))
    point = ",".join(map(str, in_mm(12, 12, 12)))
    options = (f"--box={box}", f"--exclude-point={point}", "--sensitivity", 0.8, "--centerlines")
    run("pm", angiogram(), "-o", "a.nii", *QUICK, "--iso", "vessels", *options)
    run("pm", "tof.nii", "-o", "b.nii", "--config", "a_report.json")
    assert np.array_equal(voxels("b_mask.nii"), THIN & (Z >= 4) & (Z <= 20))
    assert table("b_branches.csv") == table("a_branches.csv")


def test_a_point_may_have_spaces_after_its_commas():
    r, a, s = in_mm(28, 28, 12)
    for typed in (["--seed-point", f"{r},", f"{a},", s], [f"--seed-point={r},", f"{a}, {s}"]):
        report = report_of("mask", angiogram(), "--iso", "vessels", *typed, "--threads", 2)
        assert report["settings"]["seed_point"] == [[r, a, s]]


def test_an_edited_mask_gives_its_own_surface_and_centrelines():
    edited = WIDE & (Z < 18)
    write_nifti("edited.nii", np.uint8(edited))
    report = report_of("mask", "edited.nii", "-o", "m.nii", "--centrelines", "--mesh", "stl")
    assert np.array_equal(voxels("m.nii"), edited)
    assert load_mesh("m_mesh.stl").volume == pytest.approx(report["mask"]["volume_mm3"], rel=0.05)
    (row,) = table("m_branches.csv")
    area = WIDE[..., 0].sum() * np.linalg.norm(np.cross(AFFINE[:3, 0], AFFINE[:3, 1]))
    assert float(row["mean_diameter_mm"]) == pytest.approx(2 * np.sqrt(area / np.pi), rel=0.05)


def test_with_no_vessel_the_files_are_empty_and_the_run_says_why():
    result = run("mask", angiogram(vessels=0), "-o", "m.nii", *VESSELS, "--preview", "--viewer")
    assert "no vessels could be found: raise --sensitivity" in result.stderr
    assert table("m_branches.csv") == []
    assert read_polydata("m_centrelines.vtp")[0].GetNumberOfLines() == 0


def test_a_batch_sums_up_each_tree():
    angiogram("study/both.nii")
    angiogram("study/one.nii", WIDE)
    run("batch", "pm", "study", "-o", "out", "--jobs", 1, *QUICK, *VESSELS)
    for row, name in zip(summary("out"), ("both", "one"), strict=True):
        branches = table(f"out/{name}_pm_branches.csv")
        length = sum(float(each["length_mm"]) for each in branches)
        assert int(row["vessel_branches"]) == len(branches) == 1 + (name == "both")
        assert float(row["vessel_length_mm"]) == pytest.approx(length, abs=0.01)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--centrelines", 2, "--centrelines needs --iso vessels"),
        ("--iso 100 --sensitivity 2", 2, "--sensitivity needs --iso vessels"),
        ("--box 0,0,0,5,5,5", 2, "--box needs a mask"),
        ("--iso vessels --box 0,0,900,5,5,905", 1, "tof.nii: --box 0,0,900,5,5,905 is outside"),
    ],
)
def test_options_that_cannot_be_met_leave_no_file(options, code, words):
    assert words in run("pm", angiogram(), *options.split(), code=code).stderr
    assert files() == ["tof.nii"]
