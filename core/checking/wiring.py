"""Find the wiring mistakes that would explain why the pairs disagree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from core.arithmetic.folding import Folding
from core.arrays import Floats
from core.checking.noise import agreement, comparable

_SAMPLES = 512
_MAX_SLIPS_TO_COMBINE = 60
_CLEAR = 0.6  # of the coherence that the noise allows


@dataclass(frozen=True, slots=True)
class _Slip:
    description: str
    exchanged: tuple[tuple[int, int], ...] = ()
    inverted: tuple[int, ...] = ()

    def undo(self, volts: Floats) -> Floats:
        volts = volts.copy()
        for first, second in self.exchanged:
            volts[[first, second]] = volts[[second, first]]
        volts[list(self.inverted)] *= -1
        return volts


def coherence(moduli: Folding, volts: Floats, sigma: Floats) -> float:
    """How well the worst two pairs track each other, ignoring offsets.

    It is 1 if they agree as well as `sigma` allows, and 0 if they are unrelated.
    """
    variances = np.array([a**2 + b**2 for a, b in combinations(sigma / moduli.scale, 2)])
    measured = np.abs(agreement(moduli, comparable(moduli, volts)))
    return float(np.min(measured / np.exp(-2 * np.pi**2 * variances)))


def explain(moduli: Folding, volts: Floats, sigma: Floats, names: Sequence[str]) -> list[str]:
    """Describe each wiring mistake whose correction makes these (ADCs, n) readings agree.

    If no single mistake does, try combinations of two.
    """
    volts = volts[:, :: max(1, volts.shape[1] // _SAMPLES)]
    if coherence(moduli, volts, sigma) > _CLEAR:
        return []
    slips = list(_slips(names, len(names) // len(moduli)))
    found = [s.description for s in slips if coherence(moduli, s.undo(volts), sigma) > _CLEAR]
    if found or len(slips) > _MAX_SLIPS_TO_COMBINE:
        return found
    return [
        f"{first.description}, and {second.description}"
        for first, second in combinations(slips, 2)
        if coherence(moduli, second.undo(first.undo(volts)), sigma) > _CLEAR
    ]


def _slips(names: Sequence[str], per_pair: int) -> Iterator[_Slip]:
    for row, name in enumerate(names):
        yield _Slip(f"{name} is inverted", inverted=(row,))
    for a, b in combinations(range(len(names)), 2):
        text = f"{names[a]} and {names[b]} are swapped"
        if a // per_pair == b // per_pair:
            text = f"I and Q of pair {a // 2 + 1} are swapped ({names[a]} and {names[b]})"
        elif per_pair == 1:
            text = f"channels {a + 1} and {b + 1} are exchanged ({names[a]} and {names[b]})"
        yield _Slip(text, ((a, b),))
    if per_pair == 2:
        firsts = range(0, len(names), 2)
        for a, b in combinations(firsts, 2):
            text = f"pairs {a // 2 + 1} and {b // 2 + 1} are exchanged"
            yield _Slip(text, ((a, b), (a + 1, b + 1)))
        yield _Slip("I and Q are swapped in every pair", tuple((a, a + 1) for a in firsts))
