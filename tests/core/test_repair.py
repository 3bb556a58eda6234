import numpy as np
import pytest

from core import Decoder, InputError, Repairer
from tests.core.tracking.boards import THREE, band, read


def given(signal, glitches=0.01):
    rng, volts = np.random.default_rng(0), read(THREE, signal)
    volts += (rng.random(volts.shape) < glitches) * rng.uniform(-0.25, 0.25, volts.shape)
    decoded = Decoder(THREE.moduli, 0.002).decode_adcs(volts)
    return volts, decoded.values, decoded.misfit > 30


def test_wrong_values_are_repaired_and_the_others_stay():
    signal = band(3000, 0.125, 3.0, real=False)
    volts, values, doubtful = given(signal)
    found = Repairer(THREE, 0.125).repair(volts, values, doubtful)
    assert (np.abs(values - signal) > 0.1).sum() > 100
    assert np.abs(found.values - signal)[~found.unresolved].max() < 0.1
    assert np.array_equal(found.values != values, found.repaired)
    assert (found.confirmed | found.repaired).mean() > 0.995


def test_a_span_with_its_neighbours_gives_what_the_whole_gives():
    arrays, repairer = given(band(1024, 0.125, 3.0, real=False)), Repairer(THREE, 0.125)
    part = repairer.repair(*(each[..., 192:704] for each in arrays), slice(128, 384))
    assert np.array_equal(part.values, repairer.repair(*arrays).values[320:576])


def test_a_wider_signal_or_a_short_run_is_left_as_it_is():
    volts, values, doubtful = given(band(600, 0.4, 3.0, real=False))
    wide = Repairer(THREE, 0.1).repair(volts, values, doubtful)
    assert (wide.out_of_band.all(), np.array_equal(wide.values, values)) == (True, True)
    short = Repairer(THREE, 0.4).repair(volts[:, :10], values[:10], doubtful[:10])
    assert not (short.confirmed | short.repaired | short.unresolved | short.out_of_band).any()


def test_too_wide_a_band_is_refused():
    with pytest.raises(InputError, match=r"at most 0\.4"):
        Repairer(THREE, 0.45)
