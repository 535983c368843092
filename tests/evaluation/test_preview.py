import subprocess
import sys

import matplotlib
import nibabel
import numpy as np
import pytest
from cli_support import QUICK, ball, run, write_nifti
from picture_support import GRIDS, MARKER, MARKER_SIDES, is_amber, marked, sides_of
from PIL import Image
from scipy import ndimage

from anisodiff import Branch
from anisodiff.evaluation.display.display_set import DisplaySet
from anisodiff.evaluation.display.views import busiest_slices, views_of
from anisodiff.evaluation.phantoms import make
from anisodiff.evaluation.preview import plot_gradient_histogram, write_preview
from anisodiff.evaluation.preview.columns import columns_of
from anisodiff.evaluation.preview.fonts import fitted, font, legible
from anisodiff.evaluation.preview.panels import Panel

ODD_TITLE = "$\\frac{a$ _é 头\n\udcff"
pytestmark = pytest.mark.filterwarnings("error")


def pixels_of(path):
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB"))


def columns_by_heading(display):
    return {column.heading: column for column in columns_of(display)}


def test_the_picture_does_not_depend_on_the_order_of_the_axes(tmp_path):
    head = make("head", shape=(30, 40, 20))
    turn = [[2, -1], [0, 1], [1, -1]]
    stored = [
        nibabel.Nifti1Image(data, head.affine).as_reoriented(turn)
        for data in (head.noisy, head.clean)
    ]
    before, after = (image.get_fdata(dtype=np.float32) for image in stored)
    first = DisplaySet(head.noisy, head.clean, head.affine, mask=head.clean > 200)
    write_preview(tmp_path / "a", first)
    write_preview(tmp_path / "b", DisplaySet(before, after, stored[0].affine, mask=after > 200))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.parametrize("grid", GRIDS)
def test_a_marker_lies_towards_its_letters_in_every_slice_and_projection(grid):
    data, affine = marked(GRIDS[grid])
    columns = columns_by_heading(DisplaySet(data, data, affine, mask=data > 200))
    for heading in ("Before", "After", "Before, MIP", "After, MIP", "Mask on the MIP"):
        for view, panel in columns[heading].panels.items():
            pixels = np.asarray(panel.drawn(100, 100))
            found = pixels[..., 0] > 200 if panel.mask is None else is_amber(pixels)
            assert sides_of(found, view.sides) == MARKER_SIDES[view.name.lower()]


def test_each_side_lies_under_its_letter():
    volumes = dict(zip("RAS", np.indices((4, 5, 6)), strict=True))
    volumes |= {far: -volumes[near] for near, far in zip("RAS", "LPI", strict=True)}
    for view in views_of((4, 5, 6)):
        borders = np.s_[:, 0], np.s_[:, -1], np.s_[0], np.s_[-1]
        for letter, border in zip(view.sides, borders, strict=True):
            assert (view.slice(volumes[letter], 2)[border] == volumes[letter].max()).all()


def test_a_square_in_millimetres_is_drawn_square_and_outlined_in_place():
    data = np.zeros((120, 50, 1), np.float32)
    data[10:70, 5:25] = 1
    (column,) = columns_of(DisplaySet(data, None, np.diag([1.0, 3, 1, 1]), mask=data > 0))
    (panel,) = column.panels.values()
    pixels = np.asarray(panel.drawn(240, 400))
    assert np.ptp(np.nonzero(pixels.min(axis=2) == 255), axis=1).tolist() == [119, 119]
    assert np.ptp(np.nonzero(is_amber(pixels)), axis=1).tolist() == [121, 121]


def test_a_vessel_thinner_than_a_pixel_is_still_drawn_and_outlined():
    for column in range(500, 504):
        values = np.zeros((1000, 1000), np.float32)
        values[:, column] = 1
        pixels = np.asarray(Panel(values, np.ones(2), (0, 1), values > 0).drawn(300, 300))[150]
        assert is_amber(pixels).sum() == 2
        assert pixels[~is_amber(pixels)].max() > 30


def test_the_difference_spans_three_deviations_of_the_noise_whatever_the_contrast(tmp_path):
    """Half of the scan loses one deviation, which is a third of the way from grey to white."""
    after = np.zeros((40, 40, 1), np.float32)
    after[:, :20] = 5000
    before = after + 20 * (np.arange(40) < 20)[:, None, None].astype(np.float32)
    write_preview(tmp_path / "p", DisplaySet(before, after, np.eye(4), noise=20))
    greys, counts = np.unique(pixels_of(tmp_path / "p")[..., 0], return_counts=True)
    assert [grey for grey in greys[counts > 50_000] if 30 < grey < 250] == [128, 170]


def test_the_command_scales_the_difference_to_the_reported_noise(tmp_path):
    scan = write_nifti(tmp_path / "a.nii", ball() + 5000 * (np.arange(12) > 9).astype("f4"))
    for name, steps in (("none", ("-n", 0)), ("some", ())):
        run("pm", scan, "-o", tmp_path / f"{name}.nii", *QUICK, *steps, "--preview")
    none, some = (pixels_of(tmp_path / f"{name}_preview.png") for name in ("none", "some"))
    panels = ndimage.binary_erosion((none == 128).all(axis=2), iterations=8)
    assert 20 < some[panels].std() < 255 / 6 * 1.2


def test_the_magnified_part_holds_the_detail_and_is_square():
    data = np.zeros((200, 100, 3), np.float32)
    data[150:160, 20:25] = np.random.default_rng(0).uniform(1, 2, (10, 5, 3))
    display = DisplaySet(data, data, np.diag([1.0, 2, 5, 1]))
    for column in columns_of(display):
        panel = column.panels[display.main_view]
        assert panel.cropped(column.part).extent.tolist() == [50, 50]
        assert panel.cropped(column.part).values.sum() == pytest.approx(panel.values.sum())


def test_projections_leave_out_what_the_run_left_out():
    data, affine = marked(GRIDS["LPS, thick"])
    columns = columns_by_heading(DisplaySet(data, None, affine, inside=data < 200))
    assert {panel.values.max() for panel in columns["Scan, MIP"].panels.values()} == {100}


def test_slices_pass_through_the_mask():
    mask = np.zeros((30, 30, 30), bool)
    mask[2:5, 20:25, 29:] = True
    assert mask[tuple(busiest_slices(mask))]


@pytest.mark.parametrize(
    ("shape", "fill"),
    [((1, 1, 1), 0), ((9, 1, 1), 3e38), ((1, 9, 8), np.inf), ((5, 6, 7, 2), np.nan)],
)
def test_degenerate_scans_and_odd_titles_still_give_a_picture(tmp_path, shape, fill):
    data = np.full(shape, fill, np.float32)
    options = {"mask": data > 1, "title": ODD_TITLE, "parameters": {"k": 1.5, "$": ODD_TITLE}}
    write_preview(tmp_path / "p", DisplaySet(data, -data, np.eye(4), **options))
    with Image.open(tmp_path / "p") as picture:
        assert picture.text["Title"] == "$\\frac{a$ _é 头\n\\udcff"


def test_text_keeps_what_the_font_has_and_escapes_the_rest():
    assert legible(ODD_TITLE, 80) == "$\\frac{a$ _é \\u5934\\n\\udcff"
    assert legible("abcdefghij", 7) == "abc…hij"
    assert 150 < font(15).getlength(fitted("W" * 300, font(15), 200)) <= 200


def test_the_preview_does_not_wait_for_matplotlib():
    code = (
        "import sys; from anisodiff.evaluation.preview import fonts; fonts.font(9); "
        "print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize("magnitudes", [[], [0, 0], [1, 2, np.nan, 4]])
def test_the_histogram_shows_a_mark_even_beyond_the_data(tmp_path, magnitudes):
    with matplotlib.rc_context({"text.usetex": True, "savefig.dpi": 30}):
        plot_gradient_histogram(np.float32(magnitudes), {"noise": 50}, tmp_path / "h", ODD_TITLE)
    assert is_amber(pixels_of(tmp_path / "h")).sum(axis=0).max() > 300


@pytest.mark.parametrize("grid", GRIDS)
def test_a_centreline_is_drawn_on_its_vessel_in_every_view_and_when_magnified(grid):
    data, affine = marked(GRIDS[grid])
    points = MARKER + np.outer([-1, 0, 1], [2, 2, 2])
    branch = Branch(points, np.ones(3), (1, 2), 1, 2.0, 2.0, resolved=True)
    display = DisplaySet(data, None, affine, mask=data > 200, branches=[branch])
    column = columns_by_heading(display)["Centrelines"]
    for panel in (*column.panels.values(), column.panels[display.main_view].cropped(column.part)):
        pixels = np.asarray(panel.drawn(240, 240)).astype(int)
        line, ball = pixels[..., 0] > pixels[..., 1] + 60, pixels[..., 0] > 100
        assert ndimage.center_of_mass(line) == pytest.approx(ndimage.center_of_mass(ball), abs=3)
