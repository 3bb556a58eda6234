import numpy as np
import pytest

from benchmarks.benches import EIGHT, THREE, complex_noise, uniform_square
from benchmarks.kernel import SETS
from core import Decoder, InputError, Moduli
from core.checking.noise import estimate_noise
from core.decoding import reference


def noisy(moduli, sigma, count, seed=0):
    rng = np.random.default_rng(seed)
    signal = uniform_square(rng, count, 0.9 * moduli.max_input)
    return signal, moduli.fold(signal) + complex_noise(rng, sigma, count)


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize("spread", [2, 1000])
@pytest.mark.parametrize("gammas", [[3, 4], THREE, [7, 3 + 6j, 4 + 5j], EIGHT, SETS[16]], ids=len)
def test_the_kernel_agrees_with_the_reference(gammas, spread, centered):
    moduli = Moduli(gammas, 0.37)
    sigma = moduli.scale * np.geomspace(0.2, 0.2 / spread, len(moduli))
    _, outputs = noisy(moduli, sigma, 3001)
    values, p_wrong = reference.mle(
        moduli, reference.turn_back(moduli, outputs), sigma, centered=centered
    )
    result = Decoder(moduli, sigma, centered=centered).decode(outputs)
    assert (result.values.dtype, result.p_wrong.dtype) == (np.complex128, np.float32)
    np.testing.assert_allclose(result.values, values, rtol=0, atol=1e-14 * moduli.range + 1e-12)
    np.testing.assert_allclose(result.p_wrong, p_wrong, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize(
    ("gammas", "sigma"),
    [
        (THREE, [0.112] * 3),
        (THREE, [0.13] * 3),
        (THREE, [0.155] * 3),
        (THREE, [0.03, 0.1, 0.18]),
        ([4 + 19j, 4 - 19j], [0.12, 0.15]),
        (EIGHT, [0.125] * 8),
        (EIGHT, [0.155] * 8),
        (SETS[16], [0.15] * 16),
    ],
)
def test_mean_p_wrong_is_the_rate_of_wrong_samples(gammas, sigma):
    moduli = Moduli(gammas)
    signal, outputs = noisy(moduli, sigma, 200_000)
    result = Decoder(moduli, sigma).decode(outputs)
    observed = np.mean(np.abs(result.values - signal) > 1)
    assert 0.001 < observed < 0.05
    assert result.p_wrong.mean() == pytest.approx(observed, rel=0.2)


def test_misfit_is_chi_squared():
    moduli, sigma = Moduli(THREE, 0.1), [0.001, 0.002, 0.004]
    misfit = Decoder(moduli, sigma).decode(noisy(moduli, sigma, 50_000)[1]).misfit
    assert (misfit.mean(), misfit.var()) == pytest.approx((4, 8), rel=0.05)


def test_a_real_signal_takes_one_adc_per_modulus():
    moduli, rng = Moduli([3, 4], 0.12), np.random.default_rng(0)
    signal = rng.uniform(-0.62, 0.62, 100_000)
    outputs = moduli.fold(signal) + rng.normal(0, 0.017, (2, len(signal)))
    result = Decoder(moduli, 0.017).decode(outputs)
    assert outputs.dtype == np.float64
    assert not result.values.imag.any()
    wrong = np.abs(result.values - signal) > moduli.scale
    assert result.p_wrong.mean() == pytest.approx(wrong.mean(), rel=0.2)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf), 1e300, 1e15])
def test_an_unusable_reading_spoils_only_its_own_sample(bad):
    moduli = Moduli(THREE, 0.1)
    _, outputs = noisy(moduli, [0.002] * 3, 21)
    decoder = Decoder(moduli, 0.002)
    clean = decoder.decode(outputs)
    outputs[1, 9] = bad
    result, others = decoder.decode(outputs), np.arange(21) != 9
    assert np.isnan(result.values[9])
    assert result.p_wrong[9] == 1
    assert np.array_equal(result.values[others], clean.values[others])
    assert np.array_equal(result.p_wrong[others], clean.p_wrong[others])


def test_results_do_not_depend_on_blocks_threads_or_layout():
    moduli = Moduli(THREE, 0.1)
    _, outputs = noisy(moduli, [0.013] * 3, 200_003)
    whole = Decoder(moduli, 0.013).decode(outputs)
    decoder = Decoder(moduli, 0.013, threads=3)
    cuts = np.cumsum([0, 1, 7, 8, 9, 63, 64, 65, 1000])
    parts = [decoder.decode(part) for part in np.split(np.asfortranarray(outputs), cuts, axis=1)]
    assert np.array_equal(np.concatenate([part.values for part in parts]), whole.values)
    assert np.array_equal(np.concatenate([part.p_wrong for part in parts]), whole.p_wrong)


def test_whole_numbers_on_the_edge_of_the_papers_range_come_back():
    moduli = Moduli(THREE)
    signal = np.add.outer(np.arange(287), 1j * np.arange(287)).ravel()
    values = Decoder(moduli, 0.01, centered=False).decode(moduli.fold(signal)).values
    np.testing.assert_allclose(values, signal, atol=1e-9)


def test_centred_and_unipolar_outputs_decode_alike_and_beyond_the_range_wraps():
    moduli = Moduli(THREE)
    for centered in (True, False):
        outputs = moduli.fold([100.25 - 3j, 150.0], centered=centered)
        np.testing.assert_allclose(
            Decoder(moduli, 0.01).decode(outputs).values, [100.25 - 3j, -137]
        )


@pytest.mark.parametrize(
    ("options", "outputs", "message"),
    [
        ({"sigma": [1, 2]}, None, "one value or 3"),
        ({"sigma": 0}, None, "positive"),
        ({"sigma": np.nan}, None, "positive"),
        ({"sigma": 1, "threads": 0}, None, "threads"),
        ({"sigma": 1}, np.zeros((5, 3), complex), r"shape \(3, n\)"),
        ({"sigma": 1}, np.zeros((3, 5)), "real outputs need real moduli"),
    ],
)
def test_refuses_bad_arguments(options, outputs, message):
    with pytest.raises(InputError, match=message):
        Decoder(Moduli(THREE), **options).decode(outputs)


@pytest.mark.parametrize("sigma", [[0.01, 0.02, 0.03], [0.15, 0.2, 0.17]])
def test_noise_is_estimated_per_pair_even_where_decoding_fails(sigma):
    moduli = Moduli(THREE)
    _, outputs = noisy(moduli, sigma, 40_000)
    outputs[0, ::200] += 0.3
    np.testing.assert_allclose(estimate_noise(moduli, outputs), sigma, rtol=0.06)
