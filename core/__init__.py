"""The mathematics of modulo ADCs, on arrays: moduli, decoders and their theory."""

from core.calibrated import CalibratedDecoder
from core.calibration import Calibration
from core.decoder import Decoded, Decoder
from core.errors import InputError
from core.flags import Flag
from core.gaussian import GaussianInt
from core.modular import circular_distance, remainder
from core.moduli import Moduli
from core.repair import Repaired, Repairer

__all__ = [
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
    "circular_distance",
    "remainder",
]
