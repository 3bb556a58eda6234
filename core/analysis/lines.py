"""The lines of a spectrum that one or two tones give rise to, as a shape to fit."""

from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np

from core.arrays import Array, Bools, Complexes, Floats

HIGHEST_HARMONIC = 10
"""IEEE 1241 counts harmonics up to this one, unless otherwise stated."""

HIGHEST_PRODUCT = 5
"""The highest order of two tones' harmonics and intermodulation products."""

_LEAST_INDEPENDENCE = 0.05  # below this, a fit would amplify the noise over twenty times
_SAMPLES_PER_ROW = 4  # so that most of a short record is left to show the noise


@dataclass(frozen=True, eq=False)
class Lines:
    """A constant row, and then a cosine and a sine for each line.

    Attributes:
        multiples: (lines, tones): a line lies at that sum of the tones' frequencies. The tones
            themselves come first.
        kept: (rows,) false for a row that is left at zero.
    """

    multiples: Array
    kept: Bools
    largest_step: ClassVar[float] = 0.15

    @classmethod
    def of_tones(cls, tones: int) -> "Lines":
        """Only the tones."""
        return cls(np.eye(tones, dtype=int), np.ones(1 + 2 * tones, bool))

    @classmethod
    def with_distortion(cls, tones: int) -> "Lines":
        """The tones, and their harmonics and products in rising order."""
        highest = HIGHEST_HARMONIC if tones == 1 else HIGHEST_PRODUCT
        others = [
            each
            for each in product(range(-highest, highest + 1), repeat=tones)
            if each > (0,) * tones and 2 <= sum(map(abs, each)) <= highest
        ]
        others.sort(key=lambda each: (sum(map(abs, each)), 0 in each))
        multiples = np.vstack([np.eye(tones, dtype=int), others])
        return cls(multiples, np.ones(1 + 2 * len(multiples), bool))

    @property
    def tones(self) -> int:
        """How many there are."""
        return int(self.multiples.shape[1])

    def rows(self, turns: Floats) -> Floats:
        """(rows, n), for (tones, n) turns."""
        powers = [[np.ones_like(tone), tone] for tone in np.exp(2j * np.pi * turns)]
        for each in powers:  # multiplying is ten times as fast as a sine
            while len(each) <= self.multiples.max():
                each.append(each[-1] * each[1])
        rows = np.ones((len(self.kept), turns.shape[1]))
        for line, (first, *others) in enumerate(self.multiples):
            wave = powers[0][first]
            for multiple, each in zip(others, powers[1:], strict=True):
                wave = wave * (each[multiple] if multiple >= 0 else each[-multiple].conj())
            rows[1 + 2 * line], rows[2 + 2 * line] = wave.real, wave.imag
        rows[~self.kept] = 0
        return rows

    def slopes(self, turns: Floats, rows: Floats, coefficients: Floats) -> Floats:
        """(tones, axes, n): how `coefficients` @ `rows` changes with each tone's phase."""
        rates = 2 * np.pi * self.multiples.T[:, None]
        turned = np.zeros((self.tones, *coefficients.shape))
        turned[..., 1::2] = rates * coefficients[:, 2::2]
        turned[..., 2::2] = -rates * coefficients[:, 1::2]
        return turned @ rows

    def resolved(self, gram: Floats) -> "Lines":
        """Without the rows that samples with this Gram matrix cannot tell from earlier ones.

        That happens when a harmonic aliases onto another line, or the samples miss part of a cycle.
        """
        count, kept = gram[0, 0], list(range(1 + 2 * self.tones))
        for row in range(len(kept), len(gram)):
            trial = np.ix_([*kept, row], [*kept, row])
            independent = np.linalg.eigvalsh(gram[trial])[0] > _LEAST_INDEPENDENCE * count / 2
            if independent and _SAMPLES_PER_ROW * len(kept) < count:
                kept.append(row)
        return replace(self, kept=np.isin(range(len(gram)), kept))


def phasors(coefficients: Floats) -> Complexes:
    """(axes, lines): each axis holds the real part of phasor·exp(2πi·turns)."""
    return np.asarray(coefficients[:, 1::2] - 1j * coefficients[:, 2::2], complex)


def line_powers(coefficients: Floats) -> Floats:
    """(2, lines) V²: the power at each line's frequency, and at minus that.

    All of a real signal's power is counted in the first row.
    """
    each = phasors(coefficients)
    if len(each) == 1:
        return np.array([np.abs(each[0]) ** 2 / 2, np.zeros(each.shape[1])])
    return np.array([np.abs((each[0] + side * each[1]) / 2) ** 2 for side in (1j, -1j)])


def aliased(frequencies: Array) -> Floats:
    """Where frequencies show, from −½ to ½ turns per sample."""
    shown: Floats = frequencies - np.rint(frequencies)
    return shown
