"""The quick experiments, and the measuring tools of the slow ones."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import anisodiff
from anisodiff.evaluation import phantoms

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "experiments" / "README.md"


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: import_module(f"experiments.{name}")


def claims_and_verdicts(page):
    return re.findall(r"^\| ([^|]+) \|[^|]+\| (yes|\*\*.+\*\*) \|$", page, re.MULTILINE)


@pytest.mark.slow
def test_the_page_has_the_verdicts_that_the_quick_experiments_give(load, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["", "slope", "conditions", "limits", "--out", str(tmp_path)])
    load("__main__").main()
    kept, fresh = (path.read_text(encoding="utf-8") for path in (PAGE, tmp_path / PAGE.name))
    assert len(claims_and_verdicts(kept)) > 30
    assert claims_and_verdicts(fresh) == claims_and_verdicts(kept), "run `make reproduce`"
    assert len(list(tmp_path.glob("images/*.png"))) == 3


def test_every_block_of_the_page_is_filled_and_every_figure_exists():
    page = PAGE.read_text(encoding="utf-8")
    assert not re.search(r"<!-- [\w-]+ -->\n(?!\|)", page)
    assert all((PAGE.parent / path).is_file() for path in re.findall(r"\((images/.+)\)", page))


def test_a_block_is_replaced_and_the_text_around_it_kept(load):
    page = "a\n<!-- x -->\nold\n<!-- /x -->\nb"
    assert load("page").with_blocks(page, {"x": "new"}) == page.replace("old", "new")


def test_the_search_follows_a_valley_that_no_single_move_descends(load):
    def error(k, sigma):
        return 10 * abs(k - sigma) + abs(k - 1)

    assert load("search").best_options(error, {"k": range(9), "sigma": range(9)}) == {
        "k": 1,
        "sigma": 1,
    }


def test_a_gaussian_is_stopped_at_the_noise_asked_for(load):
    tori = phantoms.make("tori")
    scene = load("tubes").Scene(tori, 0, 30, 2.0, (0, 0))
    corner = scene.reduced(anisodiff.heat)[4:-4, 4:-4, 4:20]
    assert corner.std() == pytest.approx(2.0, rel=0.08)


def test_the_tube_scores_see_a_dimmed_and_a_cut_tube(load):
    tori = phantoms.make("tori")
    scene = load("tubes").Scene(tori, 0, 30, 2.0, (0, 0))
    assert scene.scores(0.8 * tori.clean).contrast == pytest.approx(0.8)
    cut = tori.clean.copy()
    cut[31:34] = 0
    scores = scene.scores(cut)
    assert scores.components == 6
    assert 0.6 < scores.connected < 0.7  # both halves of the outer ring, and one of the next


def test_the_rivals_have_the_papers_signal_to_noise_ratio(load):
    shapes = load("rivals").shapes(1)
    ratio = shapes.clean.var() / (shapes.noisy - shapes.clean).var()
    assert 10 * np.log10(ratio) == pytest.approx(3.4, abs=0.1)


def test_a_run_resumed_for_its_scores_equals_an_unbroken_one(load):
    rivals, image = load("rivals"), phantoms.make("shapes", shape=(32, 32, 1)).noisy
    for name, contender in rivals.CONTENDERS.items():
        options = {key: values[1] for key, values in contender.choices.items()} | {"dt": 0.2}
        *_, last = rivals.every_step(contender, image, 13, **options)
        unbroken = contender.method(image, iterations=13, **options)
        np.testing.assert_allclose(last, unbroken, atol=0.5, err_msg=name)


def test_regions_grow_along_a_gentle_slope_and_stop_at_a_step(load):
    regions, clean = load("regions"), np.kron([[0.0, 50, 0], [0, 0, 0]], np.ones((8, 8)))
    truth, picture = regions.true_regions(clean), clean + np.arange(24)
    assert truth.max() == 2
    assert regions.overlaps(truth, regions.grow_regions(picture, 2)).tolist() == [1, 1]
    assert regions.overlaps(truth, regions.grow_regions(picture, 60)) == pytest.approx(
        [5 / 6, 1 / 6]
    )
