"""Small boards, and their samples in the form that the tracker takes."""

from dataclasses import replace

import numpy as np

from core import Calibration, Moduli
from core.arithmetic.single import SingleFold
from core.decoding.box import Box
from core.decoding.rules import Rules
from core.stream import Results, StreamDecoder, StreamSettings
from core.tracking.board import board_for
from core.tracking.candidates import Stretch
from core.trust.error_model import ErrorModel
from core.trust.sample_decoder import SampleDecoder
from core.trust.single import read_single

ONE = Calibration.nominal(SingleFold(1.0), 0.01, real=True)
TWO = Calibration.nominal(Moduli([5, 7], 0.1), 0.002, real=True)
THREE = Calibration.nominal(Moduli(["4+5i", "4-5i", "7"], 0.1), 0.002)


def glitching(adcs, share=0.01):
    return replace(adcs, outliers=np.tile([0, 0, 0, share], (len(adcs.gain), 1)))


def read(adcs, signal, seed=0, noise=None):
    """(ADCs, n) readings, with the board's own noise by default."""
    parts = np.array([signal.real, signal.imag])[: adcs.axes]
    sigma = adcs.sigma[:, None] if noise is None else noise
    seen = adcs.directions @ parts + adcs.offset[:, None]
    seen = seen + sigma * np.random.default_rng(seed).normal(size=seen.shape)
    return seen - adcs.fold_step[:, None] * np.rint(seen / adcs.fold_step[:, None])


def band(count, bandwidth, rms, seed=0, real=True):
    spectrum = np.fft.fft(np.random.default_rng([seed, 7]).normal(size=(4 * count, 2)) @ [1, 1j])
    shape = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(4 * count)) <= bandwidth))
    shape = (shape * rms / shape.real.std())[:count]
    return shape.real + 0j if real else shape


def prepared(adcs, volts, half=None):
    """The board, and the samples as their own readings give them."""
    model, is_alone = (
        ErrorModel(adcs, hidden=1e-3 * (adcs.outliers is not None)),
        len(adcs.moduli) == 1,
    )
    if is_alone:
        found = read_single(adcs, volts)
    else:
        decoder = SampleDecoder(model, Rules())
        found = decoder.estimates(decoder.decode(volts), None)
    board = board_for(model, Box(0j, half or adcs.moduli.max_input), unfolds=is_alone)
    slip = np.zeros(volts.shape[1], np.float32)
    return board, Stretch(volts, found.misfit, found.values, found.p_wrong, found.flags, slip)


def stream(adcs, volts, size=1 << 16, **keys):
    """Decode a run of readings. Return the results and the notices."""
    keys = {"beyond_range": True, "max_input": 6.0} | keys if len(adcs.moduli) == 1 else keys
    decoder = StreamDecoder(StreamSettings(adcs, np.ones(len(volts), bool), **keys))
    blocks = (volts[:, at : at + size] for at in range(0, volts.shape[1], size))
    outcomes = [each for block in blocks for each in decoder.feed(block, adcs)]
    outcomes += decoder.finish()
    results = Results.join([each for each in outcomes if isinstance(each, Results)])
    return results, [each for each in outcomes if not isinstance(each, Results)]
