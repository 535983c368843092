"""Asymmetric diffusion against its rivals, on shapes at a signal-to-noise ratio of 3.4 dB."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.feature import corner_harris, corner_peaks

import anisodiff
from anisodiff.core.arrays import BoolArray, FloatArray
from anisodiff.evaluation import metrics, phantoms
from experiments.page import Blocks, Claim, listed, panels, save, show, table, verdicts
from experiments.search import Choices, best_options

SNR, STEPS, LONG_DT = 3.4, 100, 0.2
TUNING_SEED, SEEDS = 0, (1, 2, 3)
DETAIL = np.s_[85:165, 145:205]  # a corner of the square, and the triangle's sharp one

DT = (0.0125, 0.025, 0.05, 0.1, 0.2)
GUIDE = {"k": (0.25, 0.5, 1, 2, 3.5, 6, 10, 17, 30, 50, 100), "sigma": (0.5, 1, 1.5, 2, 3)}
TENSOR = GUIDE | {"rho": (0.5, 1, 2, 4, 8)}
BANK = {"length": (3, 5, 10, 15), "width": (0.7, 1, 1.5)}


@dataclass(frozen=True)
class Contender:
    method: Callable[..., FloatArray]
    choices: Choices
    period: int = 2  # a run that is resumed after so many steps goes on as if unbroken


def _mcm(model: str) -> Callable[..., FloatArray]:
    return partial(anisodiff.mcm, model=model, diffusivity="exp", angles=72, refresh=10)


def _tensor(model: str, **more: tuple[float, ...]) -> Contender:
    return Contender(partial(anisodiff.tensor, model=model), TENSOR | more)


def _daa(refresh: int) -> Contender:
    method = partial(anisodiff.daa, angles=72, refresh=refresh)
    return Contender(method, BANK, refresh or STEPS)


KEPT, DAA, EVERY_STEP = "DAA, kept", "DAA, every 10", "DAA, every step"
CONTENDERS = {
    "Perona-Malik": Contender(
        partial(anisodiff.pm, scheme="neighbour"),
        {"k": (6, 10, 17, 30, 50, 80, 120), "diffusivity": ("exp", "rational")},
    ),
    "MCM": Contender(_mcm("plain"), {}),
    "MCM, controlled": Contender(_mcm("controlled"), GUIDE),
    "MCM, oriented": Contender(_mcm("oriented"), BANK, 10),
    "MCM, oriented-controlled": Contender(_mcm("oriented-controlled"), GUIDE | BANK, 10),
    "Cottet-Germain": Contender(_mcm("cottet-germain"), GUIDE),
    "MCM, tensor": Contender(_mcm("tensor"), TENSOR),
    "DTS": _tensor("dts"),
    "CED": Contender(anisodiff.ced, TENSOR | {"alpha": (0.001, 0.01, 0.1)}),
    "Beltrami": _tensor("beltrami"),
    "Trace": _tensor("trace", along_power=(0.25, 0.5), across_power=(0.75, 1.0, 2.0)),
    "PCC": _tensor("pcc", corner_ratio=(1.01, 2.0, 4.0)),
    KEPT: _daa(0),
    DAA: _daa(10),
    EVERY_STEP: _daa(1),
}
RIVALS = [name for name in CONTENDERS if not name.startswith("DAA")]


@dataclass(frozen=True)
class Outcome:
    options: dict[str, Any]
    edges: float  # 1 − FoM
    corners: float
    rmse: float
    image: FloatArray


@cache
def shapes(seed: int) -> phantoms.Phantom:
    signal = float(phantoms.make("shapes").clean.std())
    return phantoms.make("shapes", noise=signal / 10 ** (SNR / 20), seed=seed)


@cache
def _near_corners() -> BoolArray:
    clean = shapes(TUNING_SEED).clean
    elsewhere = np.ones(clean.shape, bool)
    peaks = corner_peaks(corner_harris(clean[..., 0], sigma=1.5), 6, threshold_rel=0.005)
    elsewhere[*peaks.T] = False
    return np.asarray(ndimage.distance_transform_edt(elsewhere) <= 4)


def _edge_error(image: FloatArray) -> float:
    edges = shapes(TUNING_SEED).edges
    assert edges is not None
    return 1 - metrics.best_edges(edges, image)[1]  # Montesinos and Magnier's 1 − FoM: 0 is best


@cache
def _tuning_error(name: str, **options: Any) -> float:
    noisy = shapes(TUNING_SEED).noisy
    return _edge_error(CONTENDERS[name].method(noisy, iterations=STEPS, **options))


def tuned(name: str, time_steps: tuple[float, ...]) -> Outcome:
    """Tuned on one draw of the noise, and scored on others."""
    searched = DAA if name == EVERY_STEP else name  # which would take ten times as long
    choices = {**CONTENDERS[name].choices, "dt": time_steps}
    options = best_options(partial(_tuning_error, searched), choices)
    method, clean = CONTENDERS[name].method, shapes(TUNING_SEED).clean
    results = [method(shapes(seed).noisy, iterations=STEPS, **options) for seed in SEEDS]
    squares = np.mean([(result - clean) ** 2 for result in results], axis=0)
    corners, whole = (float(np.sqrt(part.mean())) for part in (squares[_near_corners()], squares))
    edges = float(np.mean([_edge_error(result) for result in results]))
    return Outcome(options, edges, corners, whole, results[0])


def every_step(
    contender: Contender, image: FloatArray, steps: int, **options: Any
) -> Iterator[FloatArray]:
    for done in range(steps):
        since = done % contender.period + 1
        result = contender.method(image, iterations=since, **options)
        yield result
        if since == contender.period:
            image = result


def _plot_steps(outcomes: dict[str, Outcome], picture: Path) -> None:
    figure, axes = panels(1, 1, (9, 4.6))
    for index, (name, outcome) in enumerate(outcomes.items()):
        images = every_step(CONTENDERS[name], shapes(SEEDS[0]).noisy, STEPS, **outcome.options)
        style = {"color": f"C{index}", "linestyle": "-" if index < 10 else "--", "linewidth": 1}
        if name not in RIVALS:
            style = {"color": "k", "linestyle": (":", "--", "-")[index - len(RIVALS)]}
        axes.semilogy(range(1, STEPS + 1), list(map(_edge_error, images)), label=name, **style)
    axes.set(xlabel="steps", ylabel="1 − FoM")
    figure.legend(loc="outside right center")
    save(figure, picture)


def _plot_corners(outcomes: dict[str, Outcome], picture: Path) -> None:
    figure, grid = panels(4, 4, (9, 7.6))
    images = {"Input": shapes(SEEDS[0]).noisy} | {name: o.image for name, o in outcomes.items()}
    for axes, (name, image) in zip(grid.flat, images.items(), strict=True):
        show(axes, image[DETAIL], name)
    save(figure, picture)


def _table(outcomes: dict[str, Outcome]) -> str:
    ranked = sorted(outcomes.items(), key=lambda item: item[1].edges)
    rows = [
        (name, f"{o.edges:.3f}", f"{o.corners:.1f}", f"{o.rmse:.1f}", listed(o.options))
        for name, o in ranked
    ]
    return table(("Filter", "1 − FoM", "RMSE at corners", "RMSE", "Options found"), rows)


def _claims(case: str, outcomes: dict[str, Outcome]) -> Iterator[Claim]:
    def beats(text: str, score: str, others: list[str]) -> Claim:
        values = {name: getattr(outcome, score) for name, outcome in outcomes.items()}
        ours, best = values[EVERY_STEP], min(others, key=values.__getitem__)
        digits = 3 if score == "edges" else 1
        measured = f"{ours:.{digits}f} against {values[best]:.{digits}f} ({best})"
        if len(others) > 1:
            measured += f"; beats {sum(ours < values[name] for name in others)} of {len(others)}"
        return Claim(f"{case}: {text}", measured, ours < values[best])

    yield beats("DAA places edges better than MCM and CED", "edges", ["MCM", "CED"])
    yield beats("DAA places edges better than every rival", "edges", RIVALS)
    yield beats("DAA keeps corners better than MCM", "corners", ["MCM"])
    yield beats("DAA keeps corners better than every rival", "corners", RIVALS)
    yield beats("recomputing the directions improves the edges", "edges", [KEPT])


def run(images: Path) -> Blocks:
    long, free = ({name: tuned(name, dt) for name in CONTENDERS} for dt in ((LONG_DT,), DT))
    _plot_steps(long, images / "rivals-steps.png")
    _plot_corners(long, images / "rivals-corners.png")
    return {
        "rivals-claims": verdicts(*_claims("One step size", long), *_claims("Own step size", free)),
        "rivals-long": _table(long),
        "rivals-free": _table(free),
    }
