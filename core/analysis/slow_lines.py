"""Lines so near to DC that a window's main lobe hides them."""

import numpy as np

from core.analysis.record import Record, as_signal
from core.arrays import Bools, Floats

_PER_BIN = 8  # trial frequencies; a line between two of them reads within 0.1 dB
_CELLS_PER_CYCLE = 24  # averaging over a cell then takes 0.03 dB from the fastest line
_MOST_RUNS = 64


def slow_lines(
    record: Record, parts: Floats, used: Bools, length: int, highest: float
) -> tuple[Floats, Floats]:
    """Fit a constant and one line at a time to each run of `length` samples or more.

    Returns:
        Frequencies from one cycle in `length` samples up to `highest`, in turns per sample and
        signed for a complex signal; and the power that each explains, V².
    """
    frequencies = np.arange(_PER_BIN, _PER_BIN * highest * length + 1) / (_PER_BIN * length)
    if record.axes == 2:
        frequencies = np.concatenate([frequencies, -frequencies])
    edges = np.arange(0, length, max(1, int(1 / (_CELLS_PER_CYCLE * highest))))
    waves = np.exp(2j * np.pi * np.outer(frequencies, edges))
    basis = waves[:, None] if record.axes == 2 else np.stack([waves.real, waves.imag], axis=1)
    signal, explained, count = as_signal(parts), np.zeros(len(frequencies)), 0.0
    for start in record.starts[record.lengths >= length][:_MOST_RUNS]:
        chosen = used[start : start + length]
        weights = np.add.reduceat(chosen, edges, dtype=float)
        sums = np.add.reduceat(np.where(chosen, signal[start : start + length], 0), edges)
        centred = basis - (basis @ weights)[..., None] / max(weights.sum(), 1)
        gram = (centred.conj() * weights) @ centred.transpose(0, 2, 1)
        moments = (centred.conj() @ sums)[..., None]
        fits = np.linalg.pinv(gram, rtol=1e-6, hermitian=True) @ moments
        explained += np.sum(moments.conj() * fits, axis=(1, 2)).real
        count += weights.sum()
    return frequencies, explained / max(count, 1)
