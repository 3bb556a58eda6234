"""The mathematics of modulo ADCs, on arrays: moduli, decoders and their theory."""

from core.decoder import Decoded, Decoder
from core.errors import InputError
from core.flags import Flag
from core.gaussian import GaussianInt
from core.modular import circular_distance, remainder
from core.moduli import Moduli

__all__ = [
    "Decoded",
    "Decoder",
    "Flag",
    "GaussianInt",
    "InputError",
    "Moduli",
    "circular_distance",
    "remainder",
]
