"""The mathematics of modulo ADCs, on arrays: moduli, decoders and their theory.

`core.theory` is public too. It is imported by name, because it loads SciPy.
"""

from core.adcs import Calibration
from core.arithmetic.fold_steps import FoldSteps
from core.arithmetic.gaussian import GaussianInt
from core.arithmetic.moduli import Moduli
from core.arithmetic.remainders import circular_distance, remainder
from core.decoding.interface import Decoded
from core.decoding.lattice import CalibratedDecoder
from core.decoding.methods import METHODS, make_decoder
from core.decoding.mle import Decoder
from core.design.best_moduli import best_moduli
from core.errors import InputError
from core.flags import Flag
from core.repair import Repaired, Repairer

__all__ = [
    "METHODS",
    "CalibratedDecoder",
    "Calibration",
    "Decoded",
    "Decoder",
    "Flag",
    "FoldSteps",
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
