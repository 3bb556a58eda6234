import numpy as np
import pytest

from benchmarks.benches import EIGHT, THREE, complex_noise, uniform_square
from core import METHODS, Decoder, InputError, Moduli, make_decoder

REAL = Moduli([5, 6, 7, 11], 0.3)
SETS = dict.fromkeys(METHODS, (REAL,)) | {
    "error-free": (REAL, Moduli([7, 3 + 6j, 4 + 5j], 0.3)),
    "two-stage": (
        REAL,
        Moduli(THREE, 0.3),
        Moduli(EIGHT, 0.3),
        Moduli([4 + 5j, "3i", 5 + 4j], 0.3),
    ),
}


def errors_of(method, moduli, errors, sigma=0.03, centered=True):
    signal = uniform_square(np.random.default_rng(1), errors.shape[1], 0.6 * moduli.max_input)
    signal += (not centered) * moduli.scale * complex(moduli.product) * (0.5 + 0.5j)
    outputs = moduli.fold(signal) + errors / moduli.rotations[:, None]
    result = make_decoder(method, moduli, sigma, centered).decode(outputs)
    return result.values - signal, result.p_wrong


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize(("method", "moduli"), [(m, s) for m in METHODS for s in SETS[m]], ids=str)
def test_each_method_holds_up_to_its_own_bound_and_not_beyond(method, moduli, centered):
    bound, rng = 0 if method == "error-free" else 0.2499, np.random.default_rng(0)
    corners = rng.choice([-1, 1, 0.3], (len(moduli), 5000, 2)) @ [1, 1j] * moduli.scale
    inside, _ = errors_of(method, moduli, bound * corners, centered=centered)
    np.testing.assert_allclose(inside, bound * corners.mean(axis=0), rtol=0, atol=1e-7)
    outside, _ = errors_of(method, moduli, (bound + 0.01) * corners, centered=centered)
    assert np.abs(outside).max() > moduli.scale


def test_the_error_free_crt_is_exact_on_whole_numbers():
    moduli, signal = (
        Moduli(THREE),
        np.add.outer(np.arange(-50, 50), 1j * np.arange(-50, 50)).ravel(),
    )
    values = make_decoder("error-free", moduli, 0.01).decode(moduli.fold(signal)).values
    np.testing.assert_allclose(values, signal, atol=1e-9)


def test_on_real_moduli_the_real_mle_is_the_complex_one_and_takes_real_signals():
    sigma, rng = [0.02, 0.03, 0.05, 0.07], np.random.default_rng(0)
    outputs = complex_noise(rng, sigma, 3000)
    outputs[2, 5] = np.nan
    for rows in (outputs, outputs.real):
        ours, theirs = (
            make_decoder("real-mle", REAL, sigma).decode(rows),
            Decoder(REAL, sigma).decode(rows),
        )
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-9)
        assert np.array_equal(ours.p_wrong, theirs.p_wrong)


def test_the_two_stage_crt_fails_more_often_than_the_mle_and_says_so():
    moduli = Moduli(EIGHT, 0.3)
    errors = complex_noise(np.random.default_rng(0), [0.04] * 8, 30_000)
    (mle, _), (two_stage, p_wrong) = (
        errors_of(m, moduli, errors, 0.04) for m in ("mle", "two-stage")
    )
    rate = np.mean(np.abs(two_stage) > moduli.scale)
    assert rate > 2 * np.mean(np.abs(mle) > moduli.scale)
    assert p_wrong.mean() == pytest.approx(rate, rel=0.2)


@pytest.mark.parametrize(
    ("method", "gammas", "message"),
    [
        ("closed-form", THREE, "needs real moduli"),
        ("two-stage", [4 + 5j, 7], r"4\+5i has none"),
        ("two-stage", [1 + 1j, 7], r"1\+i has none"),
        ("best", THREE, "choose one of mle"),
    ],
)
def test_a_method_refuses_moduli_that_it_cannot_use(method, gammas, message):
    with pytest.raises(InputError, match=message):
        make_decoder(method, Moduli(gammas), 0.01)
