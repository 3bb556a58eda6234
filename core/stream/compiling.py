"""Compiling the tracker ahead. Its kernels are the same for every bench."""

import numpy as np

from core.adcs import Calibration
from core.arithmetic.single import SingleFold
from core.arrays import WINDOW
from core.stream.decoder import StreamDecoder
from core.stream.settings import StreamSettings
from core.tracking import beam, levelling


def compile_beam() -> None:
    """Its largest kernel alone."""
    beam.compile_kernel(whole=True)


def compile_beside_beam() -> None:
    """Its other large kernels."""
    beam.compile_kernel(whole=False)
    levelling.compile_kernel()


def compile_tracker() -> None:
    """All of it, by following a single ADC."""
    adcs = Calibration.nominal(SingleFold(1.0, 0.5), 0.01, real=True)
    trial = StreamDecoder(StreamSettings(adcs, np.ones(1, bool), max_input=4.0, beyond_range=True))
    list(trial.feed(np.zeros((1, 2 * WINDOW)), adcs))
    list(trial.finish())
