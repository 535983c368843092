"""What the phase gains over --rician, and what it costs: `python -m benchmarks.phase`."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import anisodiff
from anisodiff.evaluation import phantoms
from benchmarks.measure import ANISODIFF, print_header, print_row, process

# The shape, the echoes, and the first echo's mean signal in the head over the noise.
CASES = (((96, 112, 96), 1, 2), ((96, 112, 96), 1, 10), ((64, 72, 48), 12, 4))
DRIFT = 12  # voxels over which the phase is alike within a slice


def compare(folder: Path, shape: tuple[int, int, int], echoes: int, snr: float) -> list[str]:
    rng, head = np.random.default_rng(0), phantoms.make("head", shape=shape).clean
    clean = head[..., None] * np.exp(-head[..., None] / head.max() * np.linspace(0, 2, echoes))
    drift = gaussian_filter(rng.normal(size=clean.shape), (DRIFT, DRIFT, 0, 0))
    noise = rng.normal(0, head[head > 0].mean() / snr, (*clean.shape, 2)) @ [1, 1j]
    scan = clean * np.exp(2j * drift / drift.std()) + noise
    magnitude, phase, result = (folder / f"{name}.nii" for name in ("m", "p", "result"))
    for path, values in ((magnitude, np.abs(scan)), (phase, np.angle(scan))):
        anisodiff.save(anisodiff.Volume(values, np.eye(4)), path)
    command = *ANISODIFF, "eed", magnitude, "-o", result, "-q", *["--joint"] * (echoes > 1)
    runs = []
    for options in (["--rician"], ["--phase", phase]):
        usage = process(*command, *options)
        error = (anisodiff.load(result).data.reshape(clean.shape) - clean)[head > 0]
        runs.append([np.mean(error**2), usage.seconds, usage.peak_bytes])
    error, seconds, memory = np.divide(runs[1], runs[0])
    return [f"{-10 * np.log10(error):+.1f} dB", f"{seconds:.1f}×", f"{memory:.1f}×"]


def main() -> None:
    print_header("Volumes", "SNR", "Gain", "Time", "Memory")
    for shape, echoes, snr in CASES:
        with tempfile.TemporaryDirectory() as folder:
            print_row([echoes, snr, *compare(Path(folder), shape, echoes, snr)])


if __name__ == "__main__":
    main()
