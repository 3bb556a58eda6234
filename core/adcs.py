"""The model of real ADCs: their measured fold steps, gains, offsets, phases and noise."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.folding import Folding, per_pair_sigma
from core.arithmetic.remainders import circular_distance
from core.arrays import Array, Bytes, Floats, split_pairs
from core.circuits import Circuit

SAFE_SIGMAS = 4.5
"""The noise, in σ, that `plain_limit` leaves room for."""

TAIL_WIDTHS = np.array([0.03, 0.08, 0.16, 0.35])
"""In M: the rms of the Gaussian errors that the tails are made of."""

OUTLIER_KINDS = 4
"""Three tails, and a glitch."""

_WIDEST_PART = 0.24  # as Student's t with two degrees of freedom has it
_NOISE_FOR_WIDEST_M = (0.025, 0.045)  # over this range of sigma, that part grows from nothing


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    """Each ADC's reading is gain·(its part of the input) + offset, modulo its fold step.

    Every array has one entry per ADC: I₁, Q₁, I₂, Q₂…, or one per modulus for a real signal.

    Attributes:
        moduli: What the ADCs are meant to be.
        fold_step: Volts, as the output shows it.
        gain: Relative to a reference, or else to the mean of all ADCs.
        offset: Volts.
        phase: The error of the angle by which the input is turned, radians.
        sigma: Noise, volts.
        skew: How many samples late the ADC is. Whole samples are corrected, and with
            `circuits` the fraction too.
        linearity: For each ADC, None or a (2, k) table of readings and their errors, volts.
        outliers: (ADCs, 4) the shares of readings that have an error on top of the noise: one of
            each of the `tail_shapes`, and last a glitch, anywhere in the fold step. None for none.
        circuits: Each ADC's levels and its folds' timing. Empty if a modulo operation will do.
        level_doubt: The probability that the zero of the input is off by a whole range.
    """

    moduli: Folding
    fold_step: Floats
    gain: Floats
    offset: Floats
    phase: Floats
    sigma: Floats
    skew: Floats
    linearity: tuple[Floats | None, ...]
    outliers: Floats | None = None
    circuits: tuple[Circuit, ...] = ()
    level_doubt: float = 0.0

    @classmethod
    def nominal(cls, moduli: Folding, sigma: ArrayLike, *, real: bool = False) -> Calibration:
        """Perfect ADCs with this noise per pair, volts."""
        each = 1 if real else 2
        zeros = np.zeros(each * len(moduli))
        steps = np.repeat(moduli.fold_steps, each)
        noise = np.repeat(per_pair_sigma(moduli, sigma), each)
        return cls(moduli, steps, zeros + 1, zeros, zeros, noise, zeros, (None,) * len(zeros))

    @property
    def axes(self) -> int:
        """1 for a real signal and 2 for a complex one; also the number of ADCs in a pair."""
        return len(self.gain) // len(self.moduli)

    @property
    def pair_sigma(self) -> Floats:
        """The rms noise of each pair's ADCs, volts."""
        sigma: Floats = np.sqrt(np.mean(self.sigma.reshape(-1, self.axes) ** 2, axis=1))
        return sigma

    @property
    def delays(self) -> Array:
        """The whole samples of each ADC's skew that are corrected by moving its readings."""
        by_slope = [circuit.skew for circuit in self.circuits] or 0.0
        return np.rint(self.skew - by_slope).astype(int)

    @property
    def directions(self) -> Floats:
        """(ADCs, axes): what each ADC sees of the input's real and imaginary part."""
        angles = nominal_angles(self.moduli, self.axes) + self.phase
        units: Floats = np.column_stack([np.cos(angles), np.sin(angles)])[:, : self.axes]
        return self.gain[:, None] * units

    def with_directions(self, directions: Floats) -> Calibration:
        """The same with the gains and phases that give these `directions`."""
        if self.axes == 1:
            return replace(self, gain=directions[:, 0])
        turned = directions @ [1, 1j] * np.exp(-1j * nominal_angles(self.moduli, 2))
        return replace(self, gain=np.abs(turned), phase=np.angle(turned))

    def shifted(self, zero: complex) -> Calibration:
        """The same with the offsets that make the input `zero`, volts, decode as 0."""
        parts = np.array([zero.real, zero.imag])[: self.axes]
        return replace(self, offset=self.offset + self.directions @ parts)

    def of_pairs(self, pairs: Sequence[int]) -> Calibration:
        """The same for some of the pairs, counted from 0."""
        rows = self.rows_of(pairs)
        figures = (self.fold_step, self.gain, self.offset, self.phase, self.sigma, self.skew)
        step, gain, offset, phase, sigma, skew = (figure[rows] for figure in figures)
        moduli = self.moduli.of_pairs(pairs)
        tables = tuple(self.linearity[row] for row in rows)
        outliers = None if self.outliers is None else self.outliers[rows]
        figures = (step, gain, offset, phase, sigma, skew)
        circuits = tuple(self.circuits[row] for row in rows if self.circuits)
        return Calibration(moduli, *figures, tables, outliers, circuits, self.level_doubt)

    def rows_of(self, pairs: Iterable[int]) -> list[int]:
        """The ADCs of these pairs, counted from 0."""
        return [self.axes * pair + part for pair in pairs for part in range(self.axes)]

    def correct(self, volts: Floats) -> Floats:
        """Undo whole samples of skew, and nonlinearity, in consecutive (ADCs, n) readings.

        A reading that would come from beyond either end is NaN.
        """
        if not self.delays.any() and all(table is None for table in self.linearity):
            return volts
        from core.arithmetic.tables import subtract_table  # Numba is slow to import

        corrected = np.full(volts.shape, np.nan)
        for row, (delay, table) in enumerate(zip(self.delays, self.linearity, strict=True)):
            source, target = _shift(volts.shape[1], delay)
            corrected[row, target] = volts[row, source]
            if table is not None:
                subtract_table(corrected[row], np.array(table, np.float64, order="C"))
        return corrected

    def correct_flags(self, flags: Bytes) -> Bytes:
        """Move a device's flags as `correct` moves its readings.

        A flag does not say which input it is for, so it is moved with each of them.
        """
        moved = np.zeros_like(flags)
        for delay in set(self.delays):
            source, target = _shift(len(flags), delay)
            moved[target] |= flags[source]
        return moved

    def parts_of(self, values: Array) -> Floats:
        """What each ADC sees of these inputs, volts. The first axis is that of the ADCs."""
        directions = self.directions
        parts: Floats = np.multiply.outer(directions[:, 0], values.real)
        if self.axes == 2:
            parts += np.multiply.outer(directions[:, 1], values.imag)
        return parts

    def residuals(self, volts: Floats, values: Array) -> Floats:
        """(ADCs, n) corrected readings less what the input `values` would give, volts."""
        with np.errstate(invalid="ignore"):
            expected = self.parts_of(values) + self.offset[:, None]
            return circular_distance(volts, expected, self.fold_step[:, None])

    def as_ideal(self, volts: Floats, values: Array) -> Floats:
        """The readings that perfect ADCs with the same noise would have given for `values`."""
        ideal = self.moduli.fold(values if self.axes == 2 else values.real)
        return split_pairs(ideal) + self.residuals(volts, values)

    def plain_limit(self) -> float:
        """The largest |Re| and |Im|, volts, at which the plain decoder is still safe.

        It is safe while the errors of any two pairs differ by less than M/2 on each axis.
        """
        moduli, axes = self.moduli, self.axes
        ideal = Calibration.nominal(moduli, moduli.scale, real=axes == 1)
        ratio = ideal.fold_step / self.fold_step
        # A reading's error is slope·input + offset, plus a ripple within each fold.
        slope = ratio[:, None] * self.directions - ideal.directions
        offset = ratio * self.offset
        bends = [0 if table is None else np.abs(table[1]).max() for table in self.linearity]
        ripple = np.abs(ratio - 1) * self.fold_step + bends

        # Row (pair, axis) of `turn` takes the ADCs' errors to that axis of the pair's remainder.
        member = np.repeat(np.eye(len(moduli)), axes, axis=1)
        turn = member[:, None, :] * ideal.directions.T[None]
        limit = moduli.max_input
        for first, second in combinations(turn, 2):
            apart = first - second
            noise = SAFE_SIGMAS * np.sqrt(apart**2 @ self.sigma**2)
            room = moduli.scale / 2 - np.abs(apart @ offset) - np.abs(apart) @ ripple - noise
            growth = np.maximum(np.abs(apart @ slope).sum(axis=1), 1e-30)
            limit = min(limit, *(room / growth))
        return max(0.0, float(limit))


def tail_shapes(sigma: float, scale: float) -> Floats:
    """(3, 4) each tail as a mixture of the `TAIL_WIDTHS`, for noise of `sigma` volts.

    Modulo M the widest looks just like a glitch, so it cannot be learned apart. Large noise has
    tails that reach so far, and there it is tied to the width before it. Errors as wide as that
    in small noise are taken for glitches, which is the safer guess.
    """
    widest = float(np.interp(sigma / scale, _NOISE_FOR_WIDEST_M, (0, _WIDEST_PART)))
    return np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1 - widest, widest]])


def tail_densities(errors: Floats, sigma: float, scale: float) -> Floats:
    """(tails, n) the density, 1/V, of each of the `tail_shapes` on top of the noise; volts."""
    variance = sigma**2 + (scale * TAIL_WIDTHS[:, None]) ** 2
    densities: Floats = tail_shapes(sigma, scale) @ (
        np.exp(-(errors**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    )
    return densities


def nominal_angles(moduli: Folding, axes: int) -> Floats:
    """The direction, radians, along which each ADC is meant to measure the input."""
    angles: Floats = np.add.outer(np.angle(moduli.rotations), [0, np.pi / 2][:axes]).ravel()
    return angles


def _shift(count: int, delay: int) -> tuple[slice, slice]:
    """Which of `count` readings of an ADC that is `delay` samples late go where."""
    kept = max(count - abs(delay), 0)
    source, target = max(delay, 0), max(-delay, 0)
    return slice(source, source + kept), slice(target, target + kept)
