"""The integer decoder against the truth and the floating-point decoders."""

import operator
from itertools import product

import numpy as np
import pytest

from core import Calibration, Decoder, InputError, Moduli
from core.decoding.box import Box
from core.integer.board import ExactBoard
from core.integer.decoder import integer_decoder
from core.integer.program import Program, evaluate
from core.integer.vectors import any_codes, sound_codes
from tests.export.boards import random_board

SEEDS = range(60)


def nominal(gammas, scale=0.1, sigma=0.002, centered=True):
    moduli = Moduli(gammas, scale)
    adcs = Calibration.nominal(moduli, sigma, real=all(isinstance(g, int) for g in gammas))
    return ExactBoard(moduli, adcs, Box.of(moduli, adcs.axes, None, centered))


@pytest.mark.parametrize("seed", SEEDS)
def test_within_the_margin_no_fold_differs_and_rounding_stays_below_half_a_code(seed):
    board, bits, volts_per_code = random_board(seed)
    codes, inputs = sound_codes(board, bits, volts_per_code, 1500)
    found = integer_decoder(board, bits, volts_per_code).volts(codes)
    assert np.abs(found - board.decode(codes * volts_per_code)).max() < volts_per_code / 2
    assert np.abs(found - np.array([1, 1j][: board.axes]) @ inputs).max() < board.moduli.scale / 2


@pytest.mark.parametrize(
    ("gammas", "centered"),
    [
        *product([[3, 4], [7, -9, 4], [4 + 5j, 4 - 5j, 7]], [True, False]),
        ([1 + 2j, 2 + 3j], True),  # its range is tilted, so it holds no square from zero up
    ],
)
def test_it_agrees_with_the_decoder_of_the_live_pipeline(gammas, centered):
    sigma = np.array([2e-3, 4e-3, 3e-3])[: len(gammas)]
    board = nominal(gammas, sigma=sigma, centered=centered)
    codes, inputs = sound_codes(board, 12, 2.5e-4, 3000)
    live = Decoder(board.moduli, sigma, centered).decode_adcs(codes * 2.5e-4).values
    assert np.abs(integer_decoder(board, 12, 2.5e-4).volts(codes) - live).max() < 1.25e-4
    assert np.ptp(inputs[0]) > 0.6 * 2 * board.box.half


def test_the_vectors_hold_the_worst_noise_within_the_margin():
    board = nominal([3, 4])
    codes, inputs = sound_codes(board, 12, 1e-4, 600)
    noise = board.adcs.residuals(codes * 1e-4, inputs[0]) / 1e-4
    assert np.ptp(noise, axis=0).max() / 2 == pytest.approx(250 - 1, abs=0.5)


def test_the_flag_is_set_where_two_remainders_lie_over_a_quarter_apart():
    board = nominal([3, 4])
    apart = np.arange(-500, 501)  # M is 1,000 codes
    flags = integer_decoder(board, 12, 1e-4).decode(np.array([0 * apart + 321, 321 + apart]))[1]
    assert not flags[np.abs(apart) < 250].any()
    assert flags[np.abs(apart) > 250].all()


@pytest.mark.parametrize("seed", SEEDS)
def test_every_word_stays_within_its_bounds_for_any_codes(seed):
    board, bits, volts_per_code = random_board(seed)
    words = integer_decoder(board, bits, volts_per_code).words
    for word, values in evaluate(words, any_codes(len(board.adcs.gain), bits, 3000)).items():
        assert word.low <= values.min() <= values.max() <= word.high, word.name


@pytest.mark.parametrize(
    ("low", "high", "divisor"), [(-5000, 7000, 12), (-(2**25), 2**25, 287), (3, 2**30, 100_003)]
)
def test_a_quotient_by_a_reciprocal_is_exact(low, high, divisor):
    program = Program()
    word = program.within("x", program.input("code", 32), low, high)
    quotient = program.quotient("q", word, divisor)
    multiples = np.arange(low // divisor, high // divisor + 1) * divisor
    values = np.clip(np.concatenate([multiples, multiples - 1, [low, high]]), low, high)
    assert np.array_equal(evaluate(program.words, values[None])[quotient], values // divisor)


def test_the_best_cut_has_the_least_weighted_error_whatever_the_codes():
    board = nominal([3, 4, 5], scale=0.008, sigma=[1e-4, 2e-4, 2e-4])
    codes = np.array(list(product(range(-12, 12), repeat=3))).T
    costs = (
        board.weights @ board.adcs.residuals(codes * 1e-3, values) ** 2
        for values in (integer_decoder(board, 6, 1e-3).volts(codes), board.decode(codes * 1e-3))
    )
    assert operator.sub(*costs).max() < 0.25e-3**2 * 1.1  # the result's own rounding


def test_a_range_that_needs_more_than_32_bits_is_refused():
    with pytest.raises(InputError, match="more than 32 bits"):
        integer_decoder(nominal([29, 31, 37]), 24, 3e-7)
