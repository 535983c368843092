import numpy as np
import pytest
from cli_support import ball, run, write_nifti

from anisodiff.backends.compiled import cache, compiler
from anisodiff.core.options import options_of
from anisodiff.methods import METHODS
from anisodiff.pipeline import precompiling
from anisodiff.pipeline.precompiling import variants


@pytest.mark.parametrize("name", ["catte", "tv"])
@pytest.mark.slow
def test_later_runs_need_no_other_kernel(name):
    compiler._compiled.cache_clear()
    assert str(cache.cache_folder()) in run("compile", name).stderr
    known = compiler._compiled.cache_info().currsize
    uneven = ball(shape=(40, 36, 20), noise=np.linspace(5, 20, 40)[:, None, None])
    for data in (ball(), uneven):
        for options in ([], ["--slicewise"], ["--mask", "nonzero"]):
            run(name, write_nifti("scan.nii", data), *options)
    assert compiler._compiled.cache_info().currsize == known


def test_a_mask_with_gaps_needs_no_other_kernel():
    compiler._compiled.cache_clear()
    run("compile", "mcm")
    known = compiler._compiled.cache_info().currsize
    ragged = ball() * (np.random.default_rng(0).random(ball().shape) < 0.7)
    for options in ([], ["--slicewise"]):
        run("mcm", write_nifti("scan.nii", ragged), "--mask", "nonzero", "-n", 2, *options)
    assert compiler._compiled.cache_info().currsize == known


def test_all_reaches_each_model_and_term():
    found = [each.values() for each in variants(METHODS["krissian"], every_option=True)]
    assert {values["model"] for values in found} == {"flux", "curvature"}
    assert any(values.get("fidelity") for values in found)


def test_all_runs_every_filter_with_each_word_that_picks_a_kernel(monkeypatch):
    posed = []
    monkeypatch.setattr(precompiling, "denoise", lambda *arguments: posed.append(arguments))
    run("compile", "--all")
    for name, method in METHODS.items():
        runs = [(problem, request) for problem, request in posed if request.name == name]
        kinds = {(p.shape, p.mask is None, np.ndim(r.noise) > 0) for p, r in runs}
        assert len(kinds) == 8, name  # a volume or a plane, a mask or none, a map or none
        for key, option in options_of(method).items():
            if option.words and key not in ("backend", "stop", "k", "weight"):
                assert {getattr(request, key) for _, request in runs} >= set(option.words), name


def test_with_nowhere_to_keep_them_it_is_refused(monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: None)
    assert "ANISODIFF_CACHE_DIR" in run("compile", code=1).stderr
