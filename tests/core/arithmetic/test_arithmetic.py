import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from core import GaussianInt, InputError, Moduli, circular_distance, remainder
from core.arithmetic.remainders import nearest
from core.decoding.simd import sorting_network

parts = st.integers(-(10**30), 10**30) | st.integers(-20, 20)
gaussians = st.builds(GaussianInt, parts, parts)


@pytest.mark.parametrize(
    ("given_as", "expected"),
    [
        ("4+5i", (4, 5)),
        ("4 + 5j", (4, 5)),
        ("(4-5J)", (4, -5)),
        ("5i − 4", (-4, 5)),
        ("1-i", (1, -1)),
        ("-3i", (0, -3)),
        ("7", (7, 0)),
        (7.0, (7, 0)),
        (np.int64(7), (7, 0)),
        (4 + 5j, (4, 5)),
    ],
)
def test_reads_gaussian_integers(given_as, expected):
    number = GaussianInt.of(given_as)
    assert number == GaussianInt(*expected) == GaussianInt.of(str(number))


@pytest.mark.parametrize("text", ["", "4 5i", "4+5", "4.5", "x", 4.5, np.nan, np.inf, None])
def test_refuses_what_is_not_a_gaussian_integer(text):
    with pytest.raises(InputError, match="not a Gaussian integer"):
        GaussianInt.of(text)


@given(gaussians, gaussians)
def test_division_gcd_and_inverse_are_exact(a, b):
    assume(b.norm > 1)
    quotient, rest = divmod(a, b)
    assert quotient * b + rest == a
    assert 2 * rest.norm <= b.norm
    factor = a.gcd(b)
    assert not a % factor
    assert not b % factor
    assert (a // factor).gcd(b // factor) == GaussianInt(1)
    if factor.norm == 1:
        assert not (a * a.inverse(b) - GaussianInt(1)) % b
    else:
        with pytest.raises(InputError, match="no inverse"):
            a.inverse(b)


def test_the_papers_examples_with_its_slips_corrected():
    assert remainder(2 + 5j, 3 + 4j) == -1 + 1j
    assert remainder(2 + 5j, 4) == 2 + 1j
    assert remainder(5 + 10j, 4 + 4j) == 1 + 6j
    assert circular_distance(3 + 3j, 1 - 2j, 3 + 4j) == -1 + 1j
    assert GaussianInt(25, -100).inverse(GaussianInt(1, 4)) == GaussianInt(-1)


def test_halves_round_up():
    assert nearest([0.5, 1.5, 2.5, -0.5]).tolist() == [1, 2, 3, 0]


def test_exact_multiples_leave_no_remainder():
    multiples = np.add.outer(np.arange(-40, 40), 1j * np.arange(-40, 40))
    assert not remainder(multiples * (7 + 4j), 7 + 4j).any()


@pytest.mark.parametrize(
    ("moduli", "scale", "message"),
    [
        (["1+2i", 7, 5], 1, r"1\+2i and 5 share the factor 1\+2i"),
        ([7, "7i"], 1, "share the factor 7"),
        ([3, "i"], 1, "i is a unit"),
        ([3, 0], 1, "is zero"),
        ([3], 1, "2 to 16"),
        (range(2, 19), 1, "2 to 16"),
        ([1000003, 1000033, 1000037], 1, "too large to compute exactly"),
        ([3, 4], 0, "scale"),
        ([3, 4], np.nan, "scale"),
    ],
)
def test_refuses_unfit_moduli(moduli, scale, message):
    with pytest.raises(InputError, match=message):
        Moduli(moduli, scale)


def test_a_tilted_range_holds_a_smaller_upright_square():
    moduli = Moduli([7, 3 + 6j, 4 + 5j])
    assert moduli.range == pytest.approx(300.67, abs=0.005)
    corners = moduli.max_input * np.array([1 + 1j, 1 - 1j]) / complex(moduli.product)
    assert np.abs(corners.view(float)).max() == pytest.approx(0.5)


@pytest.mark.parametrize("size", range(2, 17))
def test_the_sorting_network_sorts_every_pattern_of_bits(size):
    rows = [(np.arange(1 << size) >> bit) & 1 for bit in range(size)]
    for i, j in sorting_network(size):
        rows[i], rows[j] = rows[i] & rows[j], rows[i] | rows[j]
    assert (np.diff(rows, axis=0) >= 0).all()
