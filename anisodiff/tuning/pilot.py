"""A pilot study of the sample, before it is filtered: its noise, its structure and its tissue."""

import math
from functools import cached_property

import numpy as np

from anisodiff.backends.grid import Field
from anisodiff.core.arrays import FloatArray
from anisodiff.core.noise_model import sample_span
from anisodiff.core.problem import Problem
from anisodiff.methods.request import Compute
from anisodiff.methods.shared.edge_strength import gradient_magnitude
from anisodiff.methods.shared.point_spread import PointSpread, blur_of
from anisodiff.noise import constants, draw_noise
from anisodiff.noise.blocks import tissue_height
from anisodiff.noise.rician import variance_factor
from anisodiff.solver.loop import Flow
from anisodiff.tuning.sample import draw_sample
from anisodiff.tuning.scales import scales_of

FLAT_WEIGHT = 0.02  # how much a flat voxel counts beside one near structure
FEWEST_SAMPLES = 100  # independent ones, for a standard deviation that is good to 7%


class Pilot:
    """Fields on the grid of a problem's sample, with intensities as the kernels see them.

    Attributes:
        problem: The sample.
        length: The noise's correlation length, in mm.
        level: The noise's standard deviation over `sigma`.
    """

    def __init__(self, problem: Problem, compute: Compute) -> None:
        self._sample, scales = draw_sample(problem, by_structure=True), scales_of(problem)
        self.problem, self.length = self._sample.problem, scales.correlation_length
        # The bounds keep its square within float32, whatever level was given.
        self.sigma = min(max(scales.noise * problem.scale, 1e-14), 1e6)
        start = Flow(self.problem, None, compute)
        self.image, self.level = start.field, start.level()
        self.grid, self._ops = start.grid, start.ops
        self.voxels = start.voxels

    def edges_and_flats(self) -> tuple[Field, Field] | None:
        """Two fields that are 1 in the steepest and in the flattest tissue, if there is enough."""
        smooth = self.smoothed(self.image, 1.0)
        slope = self.smoothed(self.grid.field(gradient_magnitude(self._ops, smooth)), 1.0)
        slope /= self.level
        noisy = self.smoothed((self.variance > 0).astype(np.float32), 1.0) > 0.95
        tissue = (self.counted > 0) & (self.variance > 0) & noisy
        if not tissue.any():
            return None
        # Air and blurred parts are flat, but tell nothing of the tissue's noise.
        heights = smooth - np.quantile(self.image[tissue][::7], 0.001)
        tissue &= heights >= tissue_height(heights[tissue][::7]) / 3
        detail = self._detail / self.level**2
        usual = min(float(np.median(detail[tissue])), self._detail_of_noise)
        tissue &= detail >= usual / constants.BLURRED**2
        low, high = np.quantile(slope[tissue][::3], [0.15, 0.6])
        parts = tissue & (slope > high), tissue & (slope <= low)
        alike = math.prod(map(sample_span, self.problem.autocorrelation))
        if min(map(np.count_nonzero, parts)) < FEWEST_SAMPLES * alike:
            return None
        return parts[0].astype(np.float32), parts[1].astype(np.float32)

    def fine_detail(self, where: Field) -> float:
        """The fine detail there, over what the noise alone would give."""
        own, chance = (f - self.smoothed(f, 0.7) for f in (self.image, self.grid.field(self.probe)))
        expected = total(where, chance, chance, self._modelled)
        return math.sqrt(total(where, own, own) / expected) / self.sigma

    def smoothed(self, field: Field, lengths: float) -> Field:
        source, out = self.grid.field(self.grid.voxels(field)), self.grid.new()
        self._ops.gaussian(source, lengths * self.length, out)
        return out

    def blurred(self, image: FloatArray, spread: PointSpread) -> FloatArray:
        out = self.grid.new()
        blur_of(spread, self._ops, self.problem.arranged).apply(self.grid.field(image), out)
        return self.grid.voxels(out)

    def difference(self, image: FloatArray, other: FloatArray) -> Field:
        field = self.grid.new()
        np.subtract(image, other, out=self.grid.voxels(field))
        return field

    def unmirrored(self, values: np.ndarray) -> Field:
        """A field that is zero on the rim, so that sums can run over whole fields."""
        field = self.grid.new()
        self.grid.voxels(field)[...] = values
        return field

    @cached_property
    def counted(self) -> Field:
        return self.unmirrored(self._sample.counted)

    @cached_property
    def variance(self) -> Field:
        """The noise's variance at each voxel, over σ².

        It follows the map. It is less in the air of a magnitude image, and where a region was
        zeroed or blurred.
        """
        u = self.image
        variance = np.minimum(self._detail * (2.5 / self._detail_of_noise), self._modelled)
        variance *= (u != np.roll(u, 1, 2)) | (u != np.roll(u, -1, 2))
        return self.unmirrored(self.grid.voxels(variance))

    @cached_property
    def _detail(self) -> Field:
        """The local power of the finest detail."""
        squares = (self.image - self.smoothed(self.image, 0.7)) ** 2
        return self.smoothed(squares, 1.5)

    @cached_property
    def _detail_of_noise(self) -> float:
        probe = self.grid.field(self.probe)
        chance = self.grid.voxels(probe - self.smoothed(probe, 0.7)) ** 2
        return float(np.mean(chance, dtype=np.float64)) * self.sigma**2

    @cached_property
    def _modelled(self) -> Field:
        """The variance, over σ², that the map and a magnitude's floor give."""
        if self.problem.noise.model != "rician":
            return self.level**2
        coils = self.problem.noise.coils
        steps = 16 / math.sqrt(coils)  # of the table, in one sigma
        means = self.smoothed(self.image, 1.0) * np.float32(steps / self.sigma) / self.level
        factors = variance_factor((np.arange(256) + 0.5) / steps, coils).astype(np.float32)
        return np.asarray(self.level**2 * factors[np.clip(means, 0, 255).astype(np.uint8)])

    @cached_property
    def weights(self) -> Field:
        """High near structure, so that a wide flat background does not decide. They add up to 1."""
        # The step into a zeroed or padded background is no anatomy.
        noisy = self.smoothed((self.variance > 0).astype(np.float32), 0.7) > 0.9
        counted = self.counted * (noisy if noisy.any() else True)
        share = total(counted, self._structure(2.0)) / max(total(counted), 1)
        near = np.minimum(3 * self.smoothed(self._structure(0.8), 1.0), 1)
        # Where structure is everywhere, as in a brain, what lies between is tissue and counts too.
        weights: Field = np.multiply(counted, near + np.float32(FLAT_WEIGHT + 2 * share**4))
        return np.asarray(weights / np.float32(max(total(weights), 1e-30)))

    def _structure(self, lengths: float) -> Field:
        """From 0 to 1 as the gradient at this scale rises past what the noise can give."""
        edges, chance = (
            gradient_magnitude(self._ops, self.smoothed(field, lengths)) ** 2
            for field in (self.image, self.grid.field(self.probe))
        )
        typical = float(np.mean(chance, dtype=np.float64)) * self.sigma**2
        edges /= self.grid.voxels(self.level) ** 2
        return self.grid.field(np.clip(edges / typical / 4 - 1, 0, 1))

    @cached_property
    def probe(self) -> np.ndarray:
        source = self._sample.source
        shape = (int(source.max()) + 1, *self.grid.shape[1:])
        return np.asarray(
            draw_noise(self.problem.autocorrelation, shape, np.random.default_rng(1))[source]
        )


def total(*fields: Field) -> float:
    """The sum of the fields' product. BLAS would make it depend on the number of threads."""
    rows = (field.reshape(-1, field.shape[-1] * field.shape[-2]) for field in fields)
    return math.fsum(np.einsum(",".join(["ij"] * len(fields)) + "->i", *rows).tolist())
