"""Codes on which to test an integer decoder."""

from itertools import islice, product

import numpy as np

from core.arithmetic.remainders import circular_distance
from core.arrays import Array, Floats
from core.integer.board import ExactBoard

_EXTREMES = 256  # combinations of the least and the largest code, at most


def sound_codes(
    board: ExactBoard, bits: int, volts_per_code: float, count: int
) -> tuple[Array, Floats]:
    """(ADCs, count) codes that must decode right, and their (axes, count) inputs in volts.

    Half of the inputs lie at the edges of the box, as near as noise cannot push them out of the
    range. The noise is none, random, or the worst: the margin less one code, on every pair.
    """
    rng, axes, pairs = np.random.default_rng(0), board.axes, len(board.moduli)
    places = rng.uniform(-1, 1, (axes, count))
    places[:, ::2] = np.clip(3 * places[:, ::2], -1, 1)
    corners = board.corners()
    shrunk = 1 - 2 * board.moduli.noise_margin / board.box.half
    period = complex(board.moduli.product)
    reach = (np.linalg.solve(board.to_volts, corners).T @ [1, 1j][:axes] - board.middle) / period
    shrunk /= max(2 * np.abs([reach.real, reach.imag]).max(), 1)  # a calibration moves the edges
    inputs = corners.mean(axis=1, keepdims=True) + shrunk * board.box.half * places

    noise = rng.uniform(-1, 1, (pairs, axes, count))
    noise[..., ::3], noise[..., 1::3] = np.sign(noise[..., ::3]), 0
    noise *= (board.noise_margin - volts_per_code) / board.moduli.scale
    volts = board.adcs.directions @ inputs + board.adcs.offset[:, None]
    volts += np.linalg.solve(board.turns, noise).reshape(-1, count)
    folded = circular_distance(volts, 0, board.adcs.fold_step[:, None])
    most = 1 << bits - 1
    return np.clip(np.rint(folded / volts_per_code), -most, most - 1).astype(np.int64), inputs


def any_codes(adcs: int, bits: int, count: int) -> Array:
    """(ADCs, n) combinations of the extreme codes, and then `count` random ones."""
    most = 1 << bits - 1
    extremes = np.array(list(islice(product((-most, most - 1), repeat=adcs), _EXTREMES))).T
    return np.hstack([extremes, np.random.default_rng(1).integers(-most, most, (adcs, count))])
