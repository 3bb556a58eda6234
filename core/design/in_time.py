"""Making do with fewer pairs, where the signal is oversampled and can be followed in time."""

from dataclasses import dataclass

from core.adcs import Calibration
from core.arithmetic.folding import MAX_RANGES, Folding
from core.arithmetic.single import SingleFold
from core.arrays import Floats
from core.design.best_moduli import Family
from core.design.demands import HEADROOM, Demands, widest_set
from core.design.following import widest_band
from core.errors import InputError

_SAFE_SIGMAS = 14.0  # the range over a prediction's error, with room above `following`'s least


@dataclass(frozen=True, slots=True)
class InTime:
    """Pairs whose range is less than the input.

    Attributes:
        sigma: Each pair's noise with quantisation, volts.
        max_input: The peak with its headroom, volts.
        least_oversampling: With less, they are not a safe choice.
    """

    moduli: Folding
    sigma: Floats
    max_input: float
    least_oversampling: float


def design_in_time(
    demands: Demands, oversampling: float, max_pairs: int, family: Family
) -> InTime | None:
    """The fewest pairs that can follow the input. None if as few could cover it outright."""
    if not 1 <= oversampling <= 1e9:
        raise InputError(f"the oversampling must be from 1 to 1e9, not {oversampling:g}")
    wanted = HEADROOM * demands.peak
    for pairs in range(1, max_pairs + 1):
        moduli = widest_set(demands, pairs, family) if pairs > 1 else SingleFold(demands.full_scale)
        if moduli is None or wanted > MAX_RANGES * moduli.range:
            continue
        if pairs > 1 and moduli.max_input >= wanted:
            return None
        sigma = demands.sigma(moduli.fold_steps)
        adcs = Calibration.nominal(moduli, sigma, real=demands.real)
        if (widest := widest_band(adcs, wanted, _SAFE_SIGMAS)) * oversampling >= 0.5:
            return InTime(moduli, sigma, wanted, 0.5 / widest)
    return None
