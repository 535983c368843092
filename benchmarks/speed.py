"""Each filter against its peer, on the same volume and threads: `make bench`."""

import json
import statistics
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import anisodiff
from anisodiff.core.machine import usable_cpus
from anisodiff.denoising import pose, with_noise
from anisodiff.evaluation import phantoms
from anisodiff.methods import METHODS
from anisodiff.solver.loop import Flow
from anisodiff.tuning.search import choose
from benchmarks import memory, peers, series
from benchmarks.measure import ANISODIFF, best_time, best_times, print_header, print_row, process

SHAPE = (192, 192, 128)
HEAD = (181, 217, 181)
STEPS = 100
_MASK, _VIEWS = ("--iso", "auto"), ("--preview", "--mesh", "stl")


@dataclass(frozen=True)
class Race:
    title: str
    method: str
    options: dict[str, object]
    peer_title: str
    peer: Callable[..., object]
    peer_steps: int

    def ours(self, data: np.ndarray, threads: int, steps: int = STEPS) -> None:
        getattr(anisodiff, self.method)(data, iterations=steps, threads=threads, **self.options)


_GRADIENT = ("SimpleITK gradient diffusion", partial(peers.itk_diffusion, kind="Gradient"), 5)
_CURVATURE = ("SimpleITK curvature diffusion", partial(peers.itk_diffusion, kind="Curvature"), 5)
_CHAMBOLLE = ("scikit-image Chambolle", peers.chambolle, 30)
RACES = [
    Race(
        "pm, neighbour, rational",
        "pm",
        {"k": 20, "scheme": "neighbour", "diffusivity": "rational"},
        *("DIPlib Perona-Malik", peers.diplib_perona_malik, 30),
    ),
    Race("pm, half-point, exp", "pm", {"k": 20, "diffusivity": "exp"}, *_GRADIENT),
    Race("pm, conductance", "pm", {"conductance": 1, "dt": 0.0625}, *_GRADIENT),
    Race("mcde", "mcde", {"conductance": 1, "dt": 0.0625}, *_CURVATURE),
    Race("catte", "catte", {"k": 10, "sigma": 1}, *_GRADIENT),
    Race("eed", "eed", {"k": 4, "sigma": 0.6, "rho": 1}, *_GRADIENT),
    Race(
        "krissian",
        "krissian",
        {"k": 4, "sigma": 0.6, "diffusivity": "exp", "weights": "curvature"},
        *_CURVATURE,
    ),
    Race(
        "ced",
        "ced",
        {"k": 1, "sigma": 1, "rho": 3},
        *("DIPlib coherence-enhancing diffusion", peers.diplib_coherence, 1),
    ),
    Race("tv", "tv", {"weight": 10}, *_CHAMBOLLE),
    Race("tv, forward", "tv", {"weight": 10, "scheme": "forward"}, *_CHAMBOLLE),
]


def map_cost(race: Race, data: np.ndarray, threads: int) -> float:
    """How much longer a step takes with a noise map: the median over many turns of each."""
    ramp = np.linspace(7, 13, len(data), dtype=np.float32)[:, None, None]
    flows = []
    for noise in (10.0, ramp):
        given = {"noise": noise, "follow_noise": noise is ramp, "threads": threads}
        request = METHODS[race.method](iterations=STEPS, **given, **race.options)
        problem = with_noise(pose(request, data), request)
        flows.append(Flow(problem, choose(problem, request)[0], request))
    turns = [
        [best_time(partial(flow.advance_to, steps), 1) for flow in flows]
        for steps in range(2, STEPS, 2)
    ]
    return statistics.median(mapped / even for even, mapped in turns) - 1


def copy_rate(data: np.ndarray, threads: int) -> float:
    """Voxels a second that all threads together can copy."""
    parts = np.array_split(data, threads)
    copies = [part.copy() for part in parts]
    with ThreadPoolExecutor(threads) as pool:
        return data.size / best_time(lambda: list(pool.map(np.copyto, copies, parts)), 20)


def race_steps(folder: Path, threads: int) -> None:
    noisy = phantoms.make("head", shape=SHAPE, rician=True).noisy
    anisodiff.save(anisodiff.Volume(noisy, np.eye(4)), folder / "volume.nii")
    data = np.ascontiguousarray(noisy.T)
    bandwidth = copy_rate(data, threads)
    print(f"{threads} threads; copying runs at {bandwidth / 1e6:,.0f} million voxels a second.")
    print_header(
        *("Filter", "Peer", "Ours", "Peer's", "Ratio"),
        *("Share of copy", "With a map", "Gain from threads", "Peak memory"),
    )
    for race in RACES:
        race.ours(data, threads, steps=2)  # loads the kernels
        seconds = best_times(
            partial(race.peer, data, steps=race.peer_steps),
            *(partial(race.ours, data, count) for count in (threads, 1)),
        )
        peer, ours, alone = data.size * np.array([race.peer_steps, STEPS, STEPS]) / seconds
        flags = [
            (f"--{name}" if name != "k" else "-k", value) for name, value in race.options.items()
        ]
        usage = process(
            *(*ANISODIFF, race.method, folder / "volume.nii", "-o", folder / "out.nii"),
            *("-q", "-n", 4, *(word for pair in flags for word in pair)),
        )
        print_row(
            [
                *(race.title, race.peer_title, f"{ours / 1e6:,.0f}", f"{peer / 1e6:.3g}"),
                *(f"{ours / peer:.1f}×", f"{ours / bandwidth:.0%}"),
                f"{map_cost(race, data, threads):+.0%}",
                *(f"{ours / alone:.2f}×", f"{usage.peak_bytes / 2**20:.0f} MB"),
            ]
        )


def race_whole_jobs(folder: Path) -> None:
    source, result = folder / "head.nii.gz", folder / "result.nii.gz"
    noisy = phantoms.make("head", shape=HEAD, rician=True).noisy
    anisodiff.save(anisodiff.Volume(noisy, np.eye(4)), source)
    ours = (*ANISODIFF, "eed", source, "--rician", "-q", "-o", result)
    theirs = (sys.executable, "-m", "benchmarks.peers", source, result)

    fresh = {"ANISODIFF_CACHE_DIR": str(folder / "cache")}
    process(*ours)  # so that the first run below lacks only its kernels
    first = process(*ours, environment=fresh).seconds
    commands = {
        "`anisodiff eed --rician --iso auto --preview --mesh stl`": (*ours, *_MASK, *_VIEWS),
        "`anisodiff eed --rician --iso auto`": (*ours, *_MASK),
        "`anisodiff eed --rician`": ours,
        "DIPY non-local means": theirs,
    }
    rounds = [[process(*words, environment=fresh) for words in commands.values()] for _ in range(3)]
    times = [statistics.median(run.seconds for run in runs) for runs in zip(*rounds, strict=True)]
    viewed, masked, our_time, their_time = times
    stages = json.loads((folder / "result_report.json").read_text())["seconds"]

    print_header("Whole process, .nii.gz to .nii.gz", "Seconds", "Peak memory")
    for title, seconds, usage in zip(commands, times, rounds[-1], strict=True):
        print_row([title, f"{seconds:.2f}", f"{usage.peak_bytes / 2**20:.0f} MB"])
    print(f"\nRatio {their_time / our_time:.1f}×. Our stages, in seconds: {stages}.")
    print(f"The preview and the mesh add {viewed - masked:.1f} s.")
    print(f"A first run, which compiles, takes {first - our_time:.1f} s longer.")


def main() -> None:
    threads = usable_cpus()
    peers.set_threads(threads)
    with tempfile.TemporaryDirectory() as folder:
        race_steps(Path(folder), threads)
        race_whole_jobs(Path(folder))
    memory.print_peaks()
    series.race_tensors()
    series.race_time()


if __name__ == "__main__":
    main()
