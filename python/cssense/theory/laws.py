"""The distribution of a weighted sum of energy reports, with or without the primary."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from cssense.arrays import Array, ratio
from cssense.theory.model import Evidence, Sensing
from cssense.theory.roots import increasing_root

_LEAST_FADING = 1e-4  # which stands for none
_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class Law:
    """Σ scale·Gamma(shape + Poisson(surplus)) over the last axis, plus Normal(offset, noise).

    Tails come from the Lugannani-Rice saddlepoint formula, whose error is relative and so stays
    small far out. A point of the law is named by its tilt s, the root of K'(s) = point, where K
    is the cumulant generating function.
    """

    shape: Array
    scale: Array
    surplus: Array
    offset: Array
    noise: Array

    @classmethod
    def pair(cls, first: "Law", second: "Law") -> "Law":
        """Both along a new first axis, since two cost hardly more than one."""
        return cls(*(np.array([getattr(first, field.name), getattr(second, field.name)]) for field in fields(cls)))

    @cached_property
    def mean(self) -> Array:
        return (self.scale * (self.shape + self.surplus)).sum(-1) + self.offset

    @cached_property
    def deviation(self) -> Array:
        return np.sqrt((self.scale**2 * (self.shape + 2 * self.surplus)).sum(-1) + self.noise)

    @cached_property
    def lowest(self) -> Array:
        """The lowest point that is worth asking about."""
        return np.where(self.noise > 0, -np.inf, 1e-12 * self.mean)

    @cached_property
    def _pole(self) -> Array:
        return ratio(1.0, self.scale.max(-1, initial=0), np.inf)

    @cached_property
    def skewness(self) -> Array:
        return (self.scale**3 * (2 * self.shape + 6 * self.surplus)).sum(-1) / self.deviation**3

    def _tilted(self, tilt: Array) -> tuple[Array, Array]:
        """K'(s) - mean, and K''(s)."""
        reach = tilt[..., None] * self.scale
        stretch = 1 / (1 - reach)
        scale, surplus = self.scale * stretch, self.surplus * stretch
        shift = (scale * reach * (self.shape + self.surplus + surplus)).sum(-1)
        variance = (scale * scale * (self.shape + 2 * surplus)).sum(-1)
        return shift + tilt * self.noise, variance + self.noise

    def _exponent(self, tilt: Array) -> Array:
        """s·K'(s) - K(s), written so that a small tilt loses few digits."""
        reach = tilt[..., None] * self.scale
        excess = reach / (1 - reach)
        terms = self.shape * (excess + np.log1p(-reach)) + self.surplus * excess**2
        return np.maximum(terms.sum(-1), 0) + tilt**2 * self.noise / 2

    def _guess(self, deviations: Array) -> Array:
        """The tilt of a gamma law with the same skewness, kept below the pole."""
        tilt = deviations / self.deviation / np.maximum(1 + deviations * self.skewness / 2, 0.1)
        return np.minimum(tilt, self._pole * (1 - 1 / (2 + np.abs(deviations) * 2)))

    def tilt(self, point: Array) -> Array:
        shift = np.maximum(point, self.lowest) - self.mean

        def mismatch(tilt: Array) -> tuple[Array, Array]:
            reached, variance = self._tilted(tilt)
            unit = np.sqrt(variance) + 1e-5 * np.abs(shift)
            return (reached - shift) / unit, variance / unit

        return increasing_root(mismatch, self._guess(shift / self.deviation), pole=self._pole, tolerance=1e-4)

    def log_density(self, tilt: Array) -> Array:
        return -self._exponent(tilt) - np.log(2 * np.pi * self._tilted(tilt)[1]) / 2

    def _log_tails(self, tilt: Array) -> tuple[Array, Array]:
        exponent = self._exponent(tilt)
        root = np.sqrt(2 * exponent)
        central = root < 2e-3  # the correction is 0/0 at the mean
        scaled = np.abs(tilt) * np.sqrt(self._tilted(tilt)[1])
        upper = tilt >= 0
        correction = np.where(
            central,
            np.where(upper, -self.skewness, self.skewness) / 6,
            1 / (scaled + central) - 1 / (root + central),
        )
        factor = special.erfcx(root / np.sqrt(2)) / 2 + correction / _ROOT_TWO_PI
        outer = np.minimum(np.log(np.maximum(factor, 1e-300)) - exponent, -1e-12)
        inner = np.log1p(-np.exp(outer))
        return np.where(upper, inner, outer), np.where(upper, outer, inner)

    def log_tails(self, point: Any) -> tuple[Array, Array]:
        """log P(sum ≤ point) and log P(sum > point)."""
        return self._log_tails(self.tilt(np.asarray(point, float)))

    def exceeded(self, probability: Any) -> Array:
        """The point that the sum exceeds with `probability`."""
        likely = np.asarray(probability) > 0.5
        wanted = np.log(np.where(likely, 1 - np.asarray(probability), probability))

        def mismatch(tilt: Array) -> tuple[Array, Array]:
            tail = np.where(likely, *self._log_tails(tilt))
            hazard = np.exp(np.clip(-self._exponent(tilt) - tail, -50, 50)) / _ROOT_TWO_PI
            return np.where(likely, tail - wanted, wanted - tail), hazard * np.sqrt(self._tilted(tilt)[1])

        normal = -special.ndtri(probability)
        deviations = normal + np.minimum(self.skewness, 1) * (normal**2 - 1) / 6  # Cornish and Fisher's first term
        tilt = increasing_root(mismatch, self._guess(deviations), pole=self._pole, tolerance=1e-6)
        return self.mean + self._tilted(tilt)[0]


def laws(evidence: Evidence, weights: Array, sensing: Sensing) -> tuple[Law, Law]:
    """The law of Σ weight·report in an idle band and in an occupied one, in units of the noise."""
    snr, shape = evidence.snr, evidence.dof
    noise = ratio(weights**2, evidence.link_snr).sum(-1)
    scale, zero = ratio(weights, shape), np.zeros(weights.shape)
    if evidence.fading is not None:
        return _fading_laws(evidence, evidence.fading, weights, noise, sensing)
    if sensing.model == "gaussian":
        none, variance = zero[..., :0], noise + (weights * scale).sum(-1)
        return (
            Law(none, none, none, weights.sum(-1), variance),
            Law(none, none, none, (weights * (1 + snr)).sum(-1), variance),
        )
    offset = np.zeros(noise.shape)
    idle = Law(shape, scale, zero, offset, noise)
    if sensing.primary == "gaussian":
        return idle, Law(shape, scale * (1 + snr), zero, offset, noise)
    return idle, Law(shape, scale, shape * snr, offset, noise)


def _fading_laws(evidence: Evidence, fading: Array, weights: Array, noise: Array, sensing: Sensing) -> tuple[Law, Law]:
    """An SNR of gamma law with shape m turns a node's Gamma(κ) into Gamma(κ - m) + (1 + κγ/m)·Gamma(m).

    For a constant envelope that is exact, also where κ - m is negative. A Gaussian primary adds its own variance.
    """
    snr, shape = evidence.snr, evidence.dof
    scale, zero = ratio(weights, shape), np.zeros(weights.shape)
    if sensing.model == "exact" and sensing.primary == "gaussian":
        fading = fading + (1 + fading) * ratio(1, shape)
    order = (shape > 0) / np.maximum(fading, _LEAST_FADING)
    lift = ratio(weights * snr, order)
    if sensing.model == "gaussian":
        offset, variance = weights.sum(-1), noise + (weights * scale).sum(-1)
        return Law(zero, zero, zero, offset, variance), Law(order, lift, zero, offset, variance)
    offset = np.zeros(noise.shape)
    shapes, surplus = np.concatenate([shape - order, order], -1), np.concatenate([zero, zero], -1)
    idle, occupied = np.concatenate([scale, scale], -1), np.concatenate([scale, scale + lift], -1)
    return Law(shapes, idle, surplus, offset, noise), Law(shapes, occupied, surplus, offset, noise)


def occupied_variance(snr: Any, sensing: Sensing) -> Any:
    """The energy's variance with the primary on, relative to its variance in noise alone."""
    return (1 + snr) ** 2 if sensing.primary == "gaussian" else 1 + 2 * snr


def report_variance(evidence: Evidence, scale: Any = 1.0) -> Array:
    """The variance of a report in noise, link noise included, with the sensing part times `scale`."""
    return scale * ratio(1, evidence.dof, np.inf) + ratio(1, evidence.link_snr, np.inf)
