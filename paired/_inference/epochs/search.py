"""Where to look: the frequencies and shapes at which a curve comes near the epochs.

Both searches fit Re(c Z) and the offsets, where Z = exp(iν) is a point on the unit circle. That
needs only the sums of w v Z, w Z² and each instrument's w Z, and those are matrix products.
"""

from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._model.epoch_likelihood import Series, Shapes
from paired._model.epoch_prior import EpochPrior
from paired._model.kepler import true_anomaly

_OVERSAMPLING = 4  # frequencies across a peak
_ROW, _ROWS = 128, 256  # a block of the periodogram, which fits the processor's cache
_ONE_THREAD = 1 << 18  # multiplications in a matrix product, in OpenBLAS
_PHASE_BINS = 64
_TEMPLATES = {0.2: 6, 0.4: 12, 0.58: 16, 0.74: 32, 0.87: 32}  # e, and the phases tried at it
_SCAN_BLOCK = 256
_MISMATCH = 0.1  # of the scatter: how far the nearest template is from the true curve
_ROUND = 0.015


class Starts(NamedTuple):
    """Shapes to refine."""

    shapes: Shapes
    round: Bools  # whether it stands for the orbits that tides have rounded


class Search:
    """The periodogram of a series' `good` epochs, from which starts are taken."""

    def __init__(self, series: Series, good: Bools, prior: EpochPrior) -> None:
        self.series, self.good, self.prior = series, good, prior
        self.data = _Weighted(series, good)
        self.lowest, highest = 1 / prior.periods[1], 1 / prior.periods[0]
        size = max(int(np.ceil(_OVERSAMPLING * series.span * (highest - self.lowest))), 4)
        self.step = (highest - self.lowest) / size
        self.unexplained = _periodogram(self.data, self.lowest + self.step / 2, self.step, size)
        # Evidence goes as the unexplained share of the variance to this power.
        self.power = -max(self.data.visits - 3, 1) / 2

    def starts(self, count: int, breadth: int) -> Starts:
        """About `count` of the best peaks: sinusoids', and Keplerians' in `breadth` cells."""
        sinusoids = self._sinusoids(count // 3)
        circles = [sinusoids, np.full(len(sinusoids), _ROUND), np.zeros(len(sinusoids))]
        shapes = np.hstack([circles, self._keplerians(count - len(sinusoids), breadth)])
        shapes[:2] = shapes[:2].clip(*self.prior.bounds)
        if self.series.double_lined:
            shapes = np.vstack([shapes, np.full(shapes.shape[1], np.log(self.data.ratio))])
        return Starts(shapes, (np.arange(shapes.shape[1]) < len(sinusoids)) & self.prior.tidal)

    def _sinusoids(self, count: int) -> Floats:
        """The frequencies of the best minima, each at its parabola's vertex, and the lowest."""
        values = self.unexplained
        cells = _least(values, 64 * count)
        cells = cells[(cells > 0) & (cells < len(values) - 1)]
        before, at, after = values[cells + np.array([[-1], [0], [1]])].astype(np.float64)
        dips = (at < before) & (at <= after)
        shift = (before - after)[dips] / (2 * (before - 2 * at + after)[dips])
        depth = np.append(at[dips] - (before - after)[dips] * shift / 4, values[0]).clip(0)
        frequency = self.lowest + self.step * (np.append(cells[dips] + shift, 0) + 0.5)
        score = self.prior.ln_frequency_density(frequency)
        return frequency[_least(-score - self.power * np.log(depth + self.data.noise), count)]

    def _keplerians(self, count: int, breadth: int) -> Shapes:
        cells = self._eccentric_cells(breadth)
        frequency = self.lowest + self.step * (cells[:, None] + np.array([0.25, 0.75])).ravel()
        cost, (eccentricity, phase, *_) = _scan(self.data, frequency, self.power), _templates()
        best = cost.argmin(0)
        score = self.power * np.log(cost[best, np.arange(len(best))].clip(1e-3), dtype=np.float64)
        score += self.prior.ln_frequency_density(frequency)
        within = eccentricity[best].clip(*self.prior.eccentricities)
        score += self.prior.ln_eccentricity_density(within, frequency).clip(-12)
        rise = np.where(np.diff(frequency) < self.step, np.diff(score), np.nan)
        peaks = np.flatnonzero(~np.append(False, rise < 0) & ~np.append(rise >= 0, False))
        peaks = peaks[np.argsort(-score[peaks])[:count]]
        pairs = set(zip(best[peaks].tolist(), peaks.tolist(), strict=True))
        # One period can have several orbits, so the best peaks get a start at each eccentricity.
        for peak in peaks[: 1 + count // 12]:
            first = max(peak - 2, 0)
            near = cost[:, first : peak + 3]
            for start, stop in pairwise(accumulate(_TEMPLATES.values(), initial=0)):
                template, shift = divmod(int(near[start:stop].argmin()), near.shape[1])
                pairs.add((start + template, first + shift))
        templates, places = np.array(sorted(pairs)).T
        return np.array([frequency[places], eccentricity[templates], phase[templates]])

    def _eccentric_cells(self, count: int) -> Ints:
        """The cells where an eccentric orbit is likeliest."""
        size = len(self.unexplained)
        # The prior is taken as constant between edges that are even in ln frequency.
        edges = np.unique(np.rint(size ** np.linspace(0, 1, 48)).astype(int))
        widths = np.diff(edges, prepend=0)
        frequency = self.lowest + self.step * (edges - widths / 2)
        ln_prior = self.prior.ln_frequency_density(frequency)
        ln_prior += self.prior.ln_eccentricity_density(np.array(0.3), frequency)
        scale = np.exp((ln_prior - ln_prior.max()).clip(-30) / min(self.power, -1.5))
        # A sinusoid leaves much of an eccentric orbit unexplained, so its fit counts for less.
        cost = (self.unexplained + np.float32(0.4)) * np.repeat(scale.astype(np.float32), widths)
        return _least(cost, count)


class _Weighted:
    """The good epochs as one star's, with weights that add up to 1 and a variance of 1."""

    def __init__(self, series: Series, good: Bools) -> None:
        self.time, secondary = series.time[good], series.secondary[good]
        velocity, error = series.velocity[good], series.error[good]
        self.ratio = 1.0
        if min(secondary.sum(), (~secondary).sum()) > 1:
            first, second = (
                np.hypot(velocity[k].std(), error.min()) for k in (~secondary, secondary)
            )
            self.ratio = second / first
        scale = np.where(secondary, -1 / self.ratio, 1)
        group = 2 * series.instrument[good] + secondary
        weight = 1 / ((error * scale) ** 2 + (_MISMATCH * series.scatter) ** 2)
        weight /= weight.sum()
        shares = (group == np.unique(group)[:, None]) * weight
        shares /= np.sqrt(shares.sum(1, keepdims=True))
        velocity = velocity * scale
        velocity -= (shares @ velocity) @ shares / weight
        noise = weight @ (error * scale) ** 2
        variance = weight @ velocity**2 + 1e-6 * noise
        self.noise = 0.01 + 0.3 * min(float(noise / variance), 1)
        # The rows by which Z is summed: w v, each group's w over the root of its sum, and w.
        self.rows = np.vstack([weight * velocity / np.sqrt(variance), shares, weight])
        self.rows = self.rows.astype(np.float32)
        self.visits = len(self.time) - len(shares) + 1


def _unexplained(sums: list[np.ndarray], ridge: float) -> np.ndarray:
    """The share of the variance that Re(c Z) leaves, from (real, imaginary) sums by `rows`.

    With S = Σ w v Z, and a = Σ w |Z|² and b = Σ w Z² about the means, it explains
    2 (a |S|² − Re(b* S²)) / (a² − |b|²).
    """
    (real, imaginary), *means, (b_real, b_imaginary) = sums
    a = np.float32(1 + ridge)
    for mean_real, mean_imaginary in means:
        b_imaginary -= 2 * mean_real * mean_imaginary
        mean_real *= mean_real
        mean_imaginary *= mean_imaginary
        a = a - mean_real - mean_imaginary
        b_real -= mean_real
        b_real += mean_imaginary
    along, across = a - b_real, a + b_real
    explained = along * real
    explained -= 2 * b_imaginary * imaginary
    explained *= real
    explained += across * imaginary * imaginary
    along *= across
    along -= b_imaginary * b_imaginary
    explained /= along
    return 1 - 2 * explained


def _periodogram(data: _Weighted, first: float, step: float, size: int) -> np.ndarray:
    """`_unexplained` by a sinusoid, on an even grid: exp(2πi (f + g) t) is a product."""
    fine = _circle(data.time[:, None] * (step * np.arange(_ROW)))
    # (real, imaginary) of a product, for a factor whose parts alternate along its rows
    fine, fine_twice = (
        np.stack([np.stack([z.real, -z.imag], 1), np.stack([z.imag, z.real], 1)]).reshape(
            2, -1, _ROW
        )
        for z in (fine, fine * fine)
    )
    starts = first + step * np.arange(0, size, _ROW)
    blocks = []
    for block in range(0, len(starts), _ROWS):
        coarse = _circle(starts[block : block + _ROWS, None] * data.time)
        sums = [_product((coarse * row).view(np.float32), fine) for row in data.rows[:-1]]
        sums.append(_product((coarse * coarse * data.rows[-1]).view(np.float32), fine_twice))
        blocks.append(_unexplained(sums, 1e-3).ravel())
    return np.concatenate(blocks)[:size]


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, in strips too small for BLAS to wake its threads, whose waiting burns CPU."""
    rows, columns = left.shape[-2], right.shape[-1]
    strip = max(_ONE_THREAD // (left.shape[-1] * columns), 8)
    product = np.empty((2, rows, columns), np.float32)  # real and imaginary
    for start in range(0, rows, strip):
        np.matmul(left[..., start : start + strip, :], right, out=product[:, start : start + strip])
    return product


def _circle(turns: Floats) -> np.ndarray:
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    points = np.empty(angle.shape, np.complex64)
    points.real, points.imag = np.cos(angle), np.sin(angle)
    return points


def _least(values: np.ndarray, count: int) -> Ints:
    """Where the least `count` values are, in order of place."""
    if len(values) <= count:
        return np.arange(len(values))
    places = np.arange(0)
    if len(values) > 20 * count > 1000:  # a cut from a sample saves most of the partition
        places = np.flatnonzero(values <= np.partition(values[::7], count // 4)[count // 4])
    if len(places) < count:
        places = np.arange(len(values))
    return np.sort(places[np.argpartition(values[places], count - 1)[:count]])


@cache
def _templates() -> tuple[Floats, Floats, np.ndarray, np.ndarray]:
    """Each template's e and phase, then its Z and Z²: (real or imaginary, templates, bins)."""
    eccentricity = np.repeat(list(_TEMPLATES), list(_TEMPLATES.values()))
    phase = np.concatenate([np.arange(count) / count for count in _TEMPLATES.values()])
    turns = phase[:, None] + (np.arange(_PHASE_BINS) + 0.5) / _PHASE_BINS
    cos, sin = true_anomaly(2 * np.pi * turns, eccentricity[:, None])
    once, twice = np.array([[cos, sin], [cos**2 - sin**2, 2 * cos * sin]], np.float32)
    return eccentricity, phase, once, twice


def _scan(data: _Weighted, frequency: Floats, power: float) -> np.ndarray:
    """(templates, frequencies): what is left unexplained, once the epochs are binned in phase."""
    eccentricity, _, once, twice = _templates()
    # Narrow curves fit by chance more often: there are more of them, and each is a smaller share.
    handicap = ((1 - eccentricity) ** (1.5 / power)).astype(np.float32)[:, None]
    blocks = []
    for block in range(0, len(frequency), _SCAN_BLOCK):
        turns = data.time[:, None] * frequency[block : block + _SCAN_BLOCK]
        width = turns.shape[1]
        bins = np.floor(turns * _PHASE_BINS).astype(np.intp) & (_PHASE_BINS - 1)
        cells = (bins * width + np.arange(width)).ravel()
        folded = [
            np.bincount(cells, np.repeat(row, width), _PHASE_BINS * width)
            .astype(np.float32)
            .reshape(_PHASE_BINS, width)
            for row in data.rows[:-1]
        ]
        total = np.einsum("g,gbf->bf", data.rows[1:-1].sum(1), folded[1:])
        cost = _unexplained(
            [*(_product(once, part) for part in folded), _product(twice, total)], 3e-3
        )
        blocks.append((cost + np.float32(data.noise)) * handicap)
    return np.hstack(blocks)
