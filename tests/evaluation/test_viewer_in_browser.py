"""The viewer in Chromium and in Firefox, worked by mouse and keys and judged by its pixels."""

import base64
import io
import re
import shlex
import shutil

import nibabel
import numpy as np
import pytest
from cli_support import QUICK, report_of, run, write_nifti
from nibabel.affines import apply_affine
from picture_support import GRIDS, MARKER, MARKER_SIDES, is_amber, marked, sides_of
from PIL import Image, ImageColor
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.mouse_button import MouseButton
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.ui import Select, WebDriverWait

import anisodiff
from anisodiff.evaluation.display import palette
from anisodiff.evaluation.display.display_set import DisplaySet
from anisodiff.evaluation.viewer import add_warnings, write_viewer

FLAGS = (
    "--headless=new",
    "--no-sandbox",  # which root cannot have
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1000,760",
)


class Page:
    def __init__(self, driver, folder):
        self.driver, self.folder = driver, folder

    def show(self, *arguments, most_bytes=10**7, **options):
        write_viewer(self.folder / "v.html", DisplaySet(*arguments, **options), most_bytes)
        self.open(self.folder / "v.html")

    def open(self, path, state="ready"):
        self.driver.get(path.as_uri())
        wait = WebDriverWait(self.driver, 60, poll_frequency=0.02)
        wait.until(lambda _: self["body"].get_attribute("data-state") != "loading")
        assert self["body"].get_attribute("data-state") == state, self["#status"].text

    def __getitem__(self, selector):
        return self.driver.find_element("css selector", selector)

    def act(self):
        return ActionChains(self.driver, duration=0)

    def press(self, keys):
        self.act().send_keys(keys).perform()

    def type(self, selector, number):
        self[selector].send_keys(Keys.CONTROL, "a")
        self[selector].send_keys(str(number), Keys.ENTER)

    def pixels(self, pane="axial"):
        url = self.driver.execute_script("return arguments[0].toDataURL()", self[f"#{pane} canvas"])
        picture = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))
        return np.asarray(picture.convert("RGB"))

    def white(self, pane="axial"):
        return self.pixels(pane).min(axis=2) > 230

    def grey(self):
        """Of the largest part of the picture."""
        pixels = self.pixels()
        return int(np.median(pixels[:, pixels.shape[1] // 2, 0]))

    def letters(self, pane):
        """In the order in which they lie on the screen: left, right, top and bottom."""
        marks = [(m.rect, m.text) for m in self.driver.find_elements("css selector", f"#{pane} b")]
        ends = (pick(marks, key=lambda mark: mark[0][axis]) for axis in "xy" for pick in (min, max))
        return "".join(text for _, text in ends)

    def click_on(self, found, pane):
        down, right = (np.mean(np.nonzero(found), axis=1) - np.array(found.shape) / 2).astype(int)
        canvas = self[f"#{pane} canvas"]
        self.act().move_to_element_with_offset(canvas, right, down).click().perform()

    def reading(self, name):
        words = re.search(rf"{name} ([^·]*)", self["#readout"].text)[1]
        return [float(number) for number in re.findall(r"-?\d[\d.e+-]*", words)]


def installed(*names):
    """With the paths of the browser and of its driver given, Selenium downloads nothing."""
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"no {names[0]}")


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = installed("chromium", "chromium-browser")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS:
        options.add_argument(flag)
    driver = webdriver.Chrome(options, webdriver.ChromeService(installed("chromedriver")))
    # A script's error, or anything that the page tried to fetch, is logged.
    return driver, lambda: [e for e in driver.get_log("browser") if e["level"] == "SEVERE"]


def firefox():
    options = webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = installed("firefox-esr", "firefox"), True
    for flag in ("--headless", "--width=1000", "--height=760"):
        options.add_argument(flag)
    options.set_preference("network.dns.disabled", True)
    options.set_preference("network.proxy.type", 0)
    driver = webdriver.Firefox(options, webdriver.FirefoxService(installed("geckodriver")))
    errors = []
    driver.script.add_javascript_error_handler(errors.append)
    return driver, lambda: [errors.pop() for _ in range(len(errors))]


@pytest.fixture(scope="module", params=[chromium, firefox])
def browser(request):
    """Its driver, and a function that gives the errors since it was last called."""
    driver, new_errors = request.param()
    with driver:
        yield driver, new_errors


@pytest.fixture
def page(browser, tmp_path):
    driver, new_errors = browser
    yield Page(driver, tmp_path)
    assert new_errors() == []


@pytest.fixture
def simple(page):
    """100 after and 110 before, in a window from 0 to 255. The marker is masked."""
    data, affine = marked(GRIDS["RAS"])
    page.show(data + 10, data, affine, mask=data > 200, noise=10, window=(0, 255))
    page.press("c")
    return page


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.slow
def test_a_marker_is_round_on_its_own_side_and_at_its_own_place(page, grid):
    data, affine = marked(GRIDS[grid])
    scan = write_nifti(page.folder / "a.nii", data, affine)
    run("pm", scan, "-o", page.folder / "b.nii", *QUICK, "--iso", 200, "--viewer")
    page.open(page.folder / "b_viewer.html")
    page.press("c")
    for pane, sides in MARKER_SIDES.items():
        white, outline = page.white(pane), is_amber(page.pixels(pane))
        assert sides_of(white, page.letters(pane)) == sides
        assert np.ptp(np.nonzero(white), axis=1).std() < 0.12 * np.sqrt(white.sum())
        for end in (np.min, np.max):
            assert end(np.nonzero(outline), 1) == pytest.approx(end(np.nonzero(white), 1), abs=2)
    for pane in ("axial", "coronal"):
        page.click_on(page.white(pane), pane)
    assert page.reading("RAS") == pytest.approx(MARKER, abs=2)
    assert page.reading("RAS") == pytest.approx(
        apply_affine(affine, page.reading("voxel")), abs=0.1
    )
    assert ("oblique by" in page["#notes"].text) == ("oblique" in grid)
    assert not page["#reduced"].is_displayed()


def test_buttons_and_keys_switch_between_before_after_and_difference(simple):
    greys = {"before": 110, "after": 100, "difference": 170}
    for name, grey in greys.items():
        simple[f"#{name}"].click()
        assert simple.grey() == grey
    for key, name in zip(
        "12  3", ("before", "after", "before", "after", "difference"), strict=True
    ):
        simple.press(key)
        assert simple.grey() == greys[name]
        assert simple["#axial .caption"].text.lower().startswith(name)


def test_window_and_level_change_the_greys(simple):
    simple.type("#width", 100)
    simple.type("#level", 130)
    assert simple.grey() == 51
    simple.type("#width", 0)
    assert simple.grey() == 51
    drag = simple.act().move_to_element(simple["#axial canvas"])
    drag.w3c_actions.pointer_action.pointer_down(MouseButton.RIGHT).move_by(0, -60)
    drag.w3c_actions.pointer_action.pointer_up(MouseButton.RIGHT)
    drag.perform()
    assert simple.grey() == 102
    simple["#fit"].click()
    assert (simple.grey(), simple["#width"].get_attribute("value")) == (0, "200")
    simple["#reset"].click()
    assert simple.grey() == 100


def test_wheel_keys_and_slider_go_through_the_slices(simple):
    height = simple.reading("RAS")[2]
    simple.act().scroll_from_origin(
        ScrollOrigin.from_element(simple["#axial canvas"]), 0, -120
    ).perform()
    WebDriverWait(simple.driver, 30, 0.02).until(lambda _: simple.reading("RAS")[2] != height)
    assert simple.reading("RAS")[2] == pytest.approx(height + 1.5, abs=0.11)
    assert simple.white().any()
    simple.press(Keys.UP * 6)
    assert not simple.white().any()
    simple["#axial input"].send_keys(Keys.HOME, Keys.DOWN)
    assert simple["#axial .caption"].text.endswith("Axial 0 (0 to 39)")


def test_zoom_enlarges_about_the_cross_and_a_drag_pans(simple):
    area = simple.white().sum()
    simple.press("+" * 5)
    assert simple.white().sum() == pytest.approx(area * 1.25**10, rel=0.05)
    before = np.mean(np.nonzero(simple.white()), axis=1)
    drag = simple.act().key_down(Keys.SHIFT).click_and_hold(simple["#axial canvas"])
    drag.move_by_offset(-30, 20).release().key_up(Keys.SHIFT).perform()
    assert np.mean(np.nonzero(simple.white()), axis=1) - before == pytest.approx([20, -30], abs=1.5)
    small = simple["#coronal"].size["height"]
    simple.act().double_click(simple["#coronal canvas"]).perform()
    assert simple["#coronal"].size["height"] > 1.9 * small


def test_the_mask_is_outlined_filled_or_hidden(simple):
    outline = is_amber(simple.pixels()).sum()
    Select(simple["#mask"]).select_by_value("off")
    assert not is_amber(simple.pixels()).any()
    marker = simple.white()
    simple.press("mm")
    assert (is_amber(simple.pixels()) == marker).all()
    assert 0 < outline < marker.sum() / 5


def test_every_voxel_of_a_series_comes_back_to_within_the_stated_rounding(page):
    random = np.random.default_rng(0)
    after = (random.normal(0, 30, (7, 6, 5, 3)) ** 3).astype(np.float32)
    before = after + random.standard_cauchy(after.shape).astype(np.float32) * 20
    before[0, 0, 0], after[1:3, 2], before[2:4, 2] = np.nan, np.inf, -np.inf
    mask = random.random(after.shape[:3]) < 0.3
    page.show(before, after, np.eye(4), mask=mask, noise=5)
    step = float(re.search(r"multiples of ([\d.]+\d)", page["#notes"].text)[1])
    script = (
        "const { layers, isMasked } = voxels;"
        "document.body.dataset.found = [layers.before, layers.after, isMasked].map("
        "(at) => Array.from({ length: 630 }, (_, i) => +at(i)))"
    )
    # Firefox hides a page's variables from the driver's scripts, but not from the page's own.
    add = "document.body.appendChild(document.createElement('script')).text = arguments[0]"
    page.driver.execute_script(add, script)
    found = np.array(page["body"].get_attribute("data-found").split(","), float).reshape(3, -1)
    for values, data in zip(found, (before, after, np.stack([mask] * 3, -1)), strict=True):
        expected = np.where(np.isfinite(data), data, np.nan).ravel("F")
        np.testing.assert_allclose(values, expected, atol=step / 2)


def test_the_volumes_of_a_series_and_their_masks_can_be_chosen(page):
    data = np.ones((8, 8, 4, 1), np.float32) * np.float32([40, 80, 120])
    page.show(data, data, np.eye(4), mask=data == 80, window=(0, 255))
    page.press("c" + Keys.RIGHT)
    assert (page.grey(), page["nav output"].text) == (80, "1 (0 to 2)")
    assert "in the mask" in page["#readout"].text
    page["#volume"].send_keys(Keys.END)
    assert page.grey() == 120
    assert "outside the mask" in page["#readout"].text


def test_the_mask_command_shows_a_single_slice_with_its_holes(page):
    data, affine = marked(GRIDS["RAS"])
    data[20:, 20:] = np.nan
    scan = write_nifti(page.folder / "a.nii", data[:, :, 25:26], affine)
    run("mask", scan, "-o", page.folder / "m.nii", "--iso", 200, "--viewer")
    page.open(page.folder / "m_viewer.html")
    page.press("3 ")
    assert len(page.driver.find_elements("css selector", "main canvas")) == 1
    assert not page["#layers"].is_displayed()
    assert sides_of(is_amber(page.pixels()), page.letters("axial")) == "RP"
    holes = (page.pixels() == (0x1C, 0x2F, 0x5A)).all(axis=2)
    assert sides_of(holes, page.letters("axial")) == "RA"
    page.click_on(holes, "axial")
    assert "value none" in page["#readout"].text


def test_a_reduced_scan_says_so_and_keeps_its_place(page):
    data, affine = marked(GRIDS["LPS, thick"])
    noisy = data + np.random.default_rng(0).normal(0, 5, data.shape).astype(np.float32)
    page.show(noisy, data, affine, mask=data > 200, noise=5, most_bytes=115_000)
    assert "Reduced to fit this page: 1 voxel in 2" in page["#reduced"].text
    page.click_on(page.white(), "axial")
    assert page.reading("RAS") == pytest.approx(MARKER, abs=2)
    assert page.reading("RAS") == pytest.approx(apply_affine(affine, page.reading("voxel")))


def test_dark_volumes_share_a_window_of_their_own(page):
    ramp = np.indices((8, 9, 4, 1), np.float32)[1]
    page.show(ramp * np.float32([100, 10, 8, 80]), None, np.eye(4))
    page.press("c")
    greys = []
    for _ in range(4):
        greys.append(page.pixels().max())
        page.press(Keys.RIGHT)
    assert greys == [255, 255, 204, 204]
    page.press(Keys.LEFT)
    page.type("#width", 50)
    widths = []
    for _ in range(3):
        widths.append(page["#width"].get_attribute("value"))
        page.press(Keys.LEFT)
    assert widths == ["50", "50", "800"]


def test_warnings_are_shown_and_unknown_sides_get_no_letters(page):
    data, _ = marked(GRIDS["RAS"])
    image = nibabel.Nifti1Image(np.stack([data, data], -1), None)
    image.to_filename(page.folder / "a.nii")
    options = "-o", page.folder / "b.nii", *QUICK, "--iso", 200, "--mesh", "stl", "--viewer"
    warnings = report_of("pm", page.folder / "a.nii", *options)["warnings"]
    assert "the mesh is that of the first volume" in warnings  # which comes after the pictures
    page.open(page.folder / "b_viewer.html")
    assert page["#warnings"].text.splitlines() == [f"Warning: {each}" for each in warnings]
    assert {page.letters(pane) for pane in MARKER_SIDES} == {"????"}
    assert "RAS" not in page["#readout"].text


def test_the_position_can_be_pasted_into_a_shell_as_a_seed_point(page):
    data, affine = marked(GRIDS["LPS, thick"])
    affine[0, 3] -= 100  # so that it starts with a minus sign
    page.show(data, None, affine, mask=data > 200)
    page["#position"].click()
    copied = page.driver.execute_script("return getSelection().toString()")
    scan, words = write_nifti(page.folder / "a.nii", data, affine), shlex.split(copied)
    report = report_of(
        "mask", scan, "-o", page.folder / "m.nii", "--iso", 200, "--seed-point", *words
    )
    assert report["mask"]["voxels"] == (data > 200).sum()
    assert report["settings"]["seed_point"] == [page.reading("RAS")]


def test_a_double_click_leaves_the_cross_where_it_was(simple):
    place, small = simple.reading("RAS"), simple["#coronal"].size["height"]
    simple.act().move_to_element(simple["#coronal canvas"]).double_click().perform()
    assert simple["#coronal"].size["height"] > 1.9 * small
    assert simple.reading("RAS") == place


@pytest.mark.parametrize("control", ["#zoom", "#axial input", "#cross", "#fit", "#width"])
def test_the_arrow_keys_go_through_the_slices_after_a_control_was_used(simple, control):
    simple.act().click(simple[control]).perform()
    if control == "#width":
        simple.type(control, 100)
    (x, y, z), zoom = simple.reading("voxel"), simple["#zoom"].get_attribute("value")
    simple.press(Keys.UP * 2 + Keys.DOWN + Keys.RIGHT)
    assert simple.reading("voxel") == [x, y, z + 1]
    assert simple["#zoom"].get_attribute("value") == zoom


@pytest.mark.parametrize("most_bytes", [10**7, 115_000], ids=["whole", "reduced"])
@pytest.mark.parametrize(
    ("grid", "axes"), [("LPS, thick", (2, 1, 0)), ("sagittal, oblique", (1, 0, 2))]
)
def test_a_caption_gives_the_index_in_the_file(page, grid, axes, most_bytes):
    data, affine = marked(GRIDS[grid])
    noisy = data + np.random.default_rng(0).normal(0, 5, data.shape).astype(np.float32)
    page.show(noisy, data, affine, mask=data > 200, noise=5, most_bytes=most_bytes)
    for pane, axis in zip(MARKER_SIDES, axes, strict=True):
        index, last = page.reading("voxel")[axis], data.shape[axis] - 1
        assert page[f"#{pane} .caption"].text.endswith(f" {index:.0f} (0 to {last})")


def test_a_ct_has_presets(page):
    data = np.full((8, 8, 8), 20, np.float32)
    data[:2] = -1000
    page.show(data, None, np.eye(4))
    Select(page["#preset"]).select_by_visible_text("Brain")
    assert page.grey() == 64


def test_names_stay_text(page):
    name = "</script><!--<script><img src=x> &amp; \"' $script ${x} é头"
    page.show(np.zeros((1, 1, 1), np.float32), None, np.eye(4), title=name, parameters={name: name})
    add_warnings(page.folder / "v.html", [name])
    page.open(page.folder / "v.html")
    assert page["#warnings"].text == f"Warning: {name}"
    assert page.driver.title == page["h1"].text == name
    assert page["#parameters"].text == f"{name} {name}"
    assert page.driver.find_elements("css selector", "img") == []


def test_a_file_cut_short_says_so(simple):
    path = simple.folder / "v.html"
    path.write_bytes(path.read_bytes()[:-100])
    simple.open(path, state="failed")
    assert "damaged" in simple["#status"].text


@pytest.fixture
def tree(page):
    """A wide vessel on the patient's right that narrows, and a thin one on the left."""
    x, y, z = np.indices((48, 40, 40))
    wide = np.hypot(x - 36, y - 12) < 5 - 2.5 * np.exp(-((z - 28) ** 2) / 18)
    thin = np.hypot(x - 12, y - 28) < 2
    data = np.float32(wide | thin)
    marks = {"seed_points": [(36, 12, 6)], "exclude_points": [(24, 20, 34)]}
    branches = anisodiff.trace(data).branches
    page.show(data, None, np.eye(4), mask=data > 0, branches=branches, **marks)
    return page, sorted(branches, key=lambda branch: -branch.mean_diameter), branches


def coloured(page, pane, colour):
    return np.abs(page.pixels(pane).astype(int) - ImageColor.getrgb(colour)).max(axis=2) < 25


def middle_of(found):
    """From the picture's middle, as shares of its height and its width."""
    return np.mean(np.nonzero(found), axis=1) / found.shape - 0.5


def test_the_tree_is_seen_from_the_front_with_its_points_and_turns(tree):
    page, _, _ = tree
    down, right = middle_of(coloured(page, "tree", palette.SEED))
    assert (down > 0.05, right < -0.05) == (True, True)
    assert middle_of(coloured(page, "tree", palette.EXCLUDED))[0] < -0.05
    half_turn = page.act().move_to_element_with_offset(page["#tree canvas"], -150, 0)
    half_turn.click_and_hold().move_by_offset(300, 0).release().perform()
    turned = middle_of(coloured(page, "tree", palette.SEED))
    assert turned == pytest.approx([down, -right], abs=0.01)


def test_a_click_on_a_branch_shows_its_diameter_and_the_chart_leads_to_its_stenosis(tree):
    page, (wide, _), branches = tree
    page.type("#branch", 2 - branches.index(wide))
    page.click_on(coloured(page, "tree", palette.SEED), "tree")
    assert page["#branch"].get_attribute("value") == str(1 + branches.index(wide))
    assert f"smallest {wide.min_diameter:.2f} mm" in page["aside output"].text
    assert page.reading("RAS") == pytest.approx([36, 12, 6], abs=1)
    assert coloured(page, "axial", palette.SEED).any()
    curve = coloured(page, "profile", palette.SECOND_ACCENT)
    curve[: np.nonzero(curve)[0].max()] = False
    page.click_on(curve, "profile")
    assert page.reading("RAS") == pytest.approx([36, 12, 28], abs=1)
    assert not coloured(page, "axial", palette.SEED).any()


def test_without_branches_there_is_no_tree(simple):
    assert not simple["aside"].is_displayed()
