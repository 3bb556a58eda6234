"""What an experiment hands to the report: data to plot, and claims with their verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from core.analysis.intervals import Estimate
from core.arrays import Array, Floats

MANY_POINTS = 1.7
"""Widens a 95% interval to 99.9%, for a claim that is tested at many points at once."""


@dataclass(frozen=True, slots=True)
class Claim:
    """A statement of the paper, what was measured, and whether the two agree."""

    paper: str
    measured: str
    agrees: bool


@dataclass(frozen=True, slots=True)
class Curve:
    """Measured points with their intervals, or the numbers of a formula."""

    name: str
    x: Sequence[float]
    y: Sequence[Estimate] | Sequence[float]


@dataclass(frozen=True, slots=True)
class Panel:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log: bool = True


@dataclass(frozen=True, slots=True)
class Surface:
    """Values over a square grid whose real and imaginary parts are both `axis`."""

    title: str
    label: str
    axis: Floats
    values: Floats


@dataclass(frozen=True, slots=True)
class Finding:
    """One figure or table of the paper. `table`'s first row is its header."""

    name: str
    title: str
    method: str
    claims: Sequence[Claim]
    panels: Sequence[Panel] = ()
    surfaces: Sequence[Surface] = ()
    table: Sequence[Sequence[str]] = field(default_factory=tuple)


def gaussian(rng: np.random.Generator, sigma: Floats, count: int) -> Array:
    """(L, `count`) complex noise with `sigma` on each axis."""
    return sigma[:, None] * rng.standard_normal((len(sigma), 2 * count)).view(np.complex128)


def uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Array:
    """Complex numbers whose parts are uniform."""
    return rng.uniform(low, high, 2 * count).view(np.complex128)


def largest_part(values: Array) -> Floats:
    """The larger of |Re| and |Im|."""
    largest: Floats = np.maximum(np.abs(values.real), np.abs(values.imag))
    return largest


def noise_for(snr_db: float) -> float:
    """The paper's u, for which the SNR is −20·log₁₀(√3·u)."""
    return float(10 ** (-snr_db / 20) / np.sqrt(3))


def compare(paper: str, better: Curve, worse: Curve) -> Claim:
    """Test that one curve over SNR is below another: clearly somewhere, and nowhere above it."""
    points = [
        (x, a, b)
        for x, a, b in zip(better.x, better.y, worse.y, strict=True)
        if isinstance(a, Estimate) and isinstance(b, Estimate)
    ]
    below = [point for point in points if point[1].high < point[2].low]
    above = [point for point in points if point[1].low > point[2].high]
    x, a, b = (above or below or points)[len(above or below or points) // 2]
    return Claim(
        paper,
        f"Clearly lower at {len(below)} of {len(points)} points, clearly higher at {len(above)}. "
        f"At {x:g} dB: {a} for {better.name}, against {b} for {worse.name}.",
        bool(below) and not above,
    )


def follows_theory(paper: str, measured: Sequence[Estimate], theory: Sequence[float]) -> Claim:
    """Test that every measured point is consistent with its formula."""
    points = list(zip(measured, theory, strict=True))
    fits = sum(point.allows(value, MANY_POINTS) for point, value in points)
    point, value = max(points, key=lambda p: abs(p[0].value - p[1]) / (p[0].high - p[0].low))
    return Claim(
        paper,
        f"{fits} of {len(points)} points hold the theory within a 99.9% interval. "
        f"The furthest is {point}, against {value:.4g}.",
        fits == len(points),
    )


def robust_from(paper: str, snr: int, fails: Curve) -> Claim:
    """Test that `snr` is the first point of the curve with under one failure in 10,000."""
    rates = dict(zip(fails.x, fails.y, strict=True))
    robust = [x for x, rate in rates.items() if isinstance(rate, Estimate) and rate.value < 1e-4]
    first = f"{robust[0]:g} dB" if robust else f"no SNR up to {fails.x[-1]:g} dB"
    return Claim(
        paper,
        f"The fail rate is first below 1 in 10,000 at {first}. At {snr} dB it is {rates[snr]}.",
        robust[:1] == [snr],
    )
