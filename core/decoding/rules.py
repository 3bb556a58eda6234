"""The settings of a bench that decide how a single sample is decoded."""

from dataclasses import dataclass

from core.adcs import Calibration
from core.arithmetic.moduli import Moduli
from core.decoding.box import Box
from core.decoding.interface import AnyDecoder
from core.decoding.lattice import CalibratedDecoder
from core.decoding.methods import make_decoder


@dataclass(frozen=True, slots=True)
class Rules:
    """How a bench is decoded, whatever its errors are. The names are those of the bench file.

    Attributes:
        calibrated: Whether the ADCs were measured, and so are not exactly their moduli.
        track: Whether the signal is tracked in time afterwards.
        wraps: Whether the input may leave the range, so that a jump is no sign of a fault.
    """

    calibrated: bool = False
    method: str = "mle"
    max_input: float | None = None
    centered: bool = True
    threads: int = 1
    track: bool = False
    wraps: bool = False

    def box(self, adcs: Calibration) -> Box:
        """The bound on the input."""
        return Box.of(adcs.moduli, adcs.axes, self.max_input, self.centered)

    def exact_moduli(self, adcs: Calibration) -> Moduli | None:
        """The moduli for the paper's decoders, or None where the lattice decoder is needed."""
        return adcs.moduli if isinstance(adcs.moduli, Moduli) and not self.calibrated else None

    def decoder(self, adcs: Calibration) -> AnyDecoder:
        """The decoder that is best for Gaussian noise."""
        if moduli := self.exact_moduli(adcs):
            return make_decoder(self.method, moduli, adcs.pair_sigma, self.centered, self.threads)
        return CalibratedDecoder(adcs, self.max_input, self.centered, self.threads)
