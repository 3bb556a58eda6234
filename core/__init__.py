"""The mathematics of modulo ADCs, on arrays: moduli, decoders and their theory.

`core.theory` is public too. It is imported by name, because it loads SciPy.
"""

from core.baselines import METHODS, make_decoder
from core.calibrated import CalibratedDecoder
from core.calibration import Calibration
from core.decoder import Decoded, Decoder
from core.errors import InputError
from core.flags import Flag
from core.gaussian import GaussianInt
from core.modular import circular_distance, remainder
from core.moduli import Moduli
from core.repair import Repaired, Repairer
from core.search import best_moduli

__all__ = [
    "METHODS",
    "CalibratedDecoder",
    "Calibration",
    "Decoded",
    "Decoder",
    "Flag",
    "GaussianInt",
    "InputError",
    "Moduli",
    "Repaired",
    "Repairer",
    "best_moduli",
    "circular_distance",
    "make_decoder",
    "remainder",
]
