import numpy as np


def tone(count, frequency, amplitude=1.0, turns=0.0):
    return amplitude * np.exp(2j * np.pi * (frequency * np.arange(count) + turns))


def noise(shape, sigma, seed=0):
    """Complex, with `sigma` in each part."""
    rng = np.random.default_rng(seed)
    return rng.normal(0, sigma, shape) + 1j * rng.normal(0, sigma, shape)


def waveform(turns, cycles=12):
    """A complex period with that many harmonics on each side, exact at any `turns`."""
    harmonics = np.r_[-cycles:0, 1 : cycles + 1]
    weights = noise(len(harmonics), (2 * cycles) ** -0.5, seed=99)
    return np.exp(2j * np.pi * np.outer(turns, harmonics)) @ weights


def parts_of(values, axes=2):
    return np.array([values.real, values.imag])[:axes]
