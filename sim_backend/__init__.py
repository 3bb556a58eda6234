"""A bench without hardware: stimuli, a model of the ADCs, and a device made of the two."""

from sim_backend.adc import AdcModel
from sim_backend.circuit import CircuitModel, CircuitValues
from sim_backend.device import SimulatedDevice
from sim_backend.flaws import Flaws
from sim_backend.stimuli import Stimulus, make_stimulus

__all__ = [
    "AdcModel",
    "CircuitModel",
    "CircuitValues",
    "Flaws",
    "SimulatedDevice",
    "Stimulus",
    "make_stimulus",
]
