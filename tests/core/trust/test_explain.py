from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from core.adcs import tail_densities
from core.arithmetic.remainders import circular_distance
from core.decoding.box import Box
from core.decoding.rules import Rules
from core.trust.cases import Cases
from core.trust.error_model import LEAST_BEYOND, ErrorModel
from core.trust.explain import Explainer
from core.trust.explain_kernel import MARGIN
from core.trust.sample_decoder import SampleDecoder
from tests.core.trust.boards import FOUR_REAL, THREE_PAIRS, THREE_REAL, TWO_REAL


def errors_on(grid, adcs, readings):
    return circular_distance(readings[:, None], grid, adcs.fold_step[:, None])


def glitchy(board, half, sigma, count, glitches=1):
    rng = np.random.default_rng(0)
    volts = board.read(rng.uniform(-half, half, count) + 0j, sigma)
    steps = board.moduli.fold_steps
    for sample in range(0, count, 2):
        rows = rng.choice(len(steps), glitches, replace=False)
        volts[rows, sample] = steps[rows] * rng.uniform(-0.5, 0.5, glitches)
    return volts


@pytest.mark.parametrize(("board", "doubles"), [(TWO_REAL, 0), (THREE_REAL, 0), (FOUR_REAL, 6)])
def test_two_adcs_are_set_aside_only_if_the_rest_can_check_each_other(board, doubles):
    cases, count = Cases(board.adcs(), Box(0j, 10)), len(board.moduli)
    assert cases.aside[: cases.simple] == [(), *combinations(range(count), 1)]
    assert cases.aside[cases.simple :] == list(combinations(range(count), 2))[:doubles]
    assert [tuple(np.flatnonzero(~row)) for row in cases.trusted] == cases.aside


@pytest.mark.parametrize(
    ("board", "box", "double"),
    [
        (THREE_REAL, Box(0j, 25), False),
        (FOUR_REAL, Box(9, 20), False),
        (FOUR_REAL, Box(0j, 20), True),
    ],
)
def test_the_listing_has_each_input_that_a_grid_finds_and_no_other(board, box, double):
    adcs = board.adcs(0.08)
    cases, volts = Cases(adcs, box), glitchy(board, 10, 0.08, 30, 1 + double)
    given_up = np.zeros(30, bool)
    samples, kinds, values = (cases.list_double if double else cases.list_simple)(volts, given_up)
    assert not given_up.any()
    grid = box.middle.real + np.arange(-box.half, box.half, 0.004)
    searched = range(cases.simple, len(cases.aside)) if double else range(cases.simple)
    for sample, readings in enumerate(volts.T):
        misfit = cases.trusted[searched] @ (errors_on(grid, adcs, readings) / 0.08) ** 2
        inner = misfit[:, 1:-1]
        case, place = np.nonzero((inner < misfit[:, :-2]) & (inner <= misfit[:, 2:]))
        excess = inner[case, place] - inner[case, place].min() - MARGIN
        own = samples == sample
        same = kinds[own, None] == searched[0] + case
        same &= np.abs(values[own, None] - grid[place + 1]) < 0.004
        assert np.all(same[:, excess < -0.1].sum(axis=0) == 1)
        at_an_edge = np.abs(values[own] - box.middle) > box.half - 0.01
        assert np.all(same[:, excess < 0.1].any(axis=1) | at_an_edge)


@pytest.mark.parametrize(("board", "half"), [(TWO_REAL, 15), (THREE_REAL, 12), (FOUR_REAL, 25)])
def test_the_posterior_is_that_of_a_grid_of_inputs(board, half):
    sigma, count = 0.04, len(board.moduli)
    outliers = np.outer(np.arange(1, count + 1), [1e-4, 1e-4, 1e-4, 4e-4])
    adcs = replace(board.adcs(sigma), outliers=outliers)
    model, volts = ErrorModel(adcs), glitchy(board, half - 1, sigma, 60)
    own = SampleDecoder(model, Rules(max_input=half)).decode(volts).values
    found = Explainer(model, Box(0j, half)).explain(volts, own)
    best = found.likeliest()
    reach = half + 5 * model.value_sigma
    inside, expected, highest = np.arange(-reach, reach, 0.01), [], []
    for readings, value, decoded in zip(volts.T, best, own.real, strict=True):
        near = decoded + np.arange(-0.5, 0.5, 0.01)
        grid = np.concatenate([inside, near[np.abs(near) > reach]])
        density = np.where(np.abs(grid) <= reach, 1, LEAST_BEYOND * 2 * half / board.moduli.range)
        rows = zip(errors_on(grid, adcs, readings), outliers, adcs.fold_step, strict=True)
        for errors, shares, step in rows:
            noise = np.exp(-((errors / sigma) ** 2) / 2) / np.sqrt(2 * np.pi) / sigma
            tails = shares[:-1] @ tail_densities(errors, sigma, 1.0)
            density *= (1 - shares.sum()) * noise + tails + shares[-1] / step
        expected.append(density[np.abs(grid - value) > 1].sum() / density.sum())
        highest.append(grid[density.argmax()])
    expected, p_wrong = np.array(expected), found.p_wrong(best, 1.0)
    assert expected.max() > 0.3
    np.testing.assert_allclose(p_wrong, expected, rtol=0.05, atol=0.005)
    clear = expected < 0.3
    np.testing.assert_allclose(best[clear], np.array(highest)[clear], atol=0.05)


def test_an_input_beyond_the_box_keeps_only_a_small_share_of_its_mass():
    model, own = ErrorModel(THREE_REAL.adcs()), np.array([4.0, 20.0], complex)
    found = Explainer(model, Box(0j, 6)).explain(THREE_REAL.read(own, 0), own)
    inside, beyond = (found.mass[(found.samples == n) & (found.cases == 0)] for n in (0, 1))
    assert inside == pytest.approx([1])
    assert beyond == pytest.approx([LEAST_BEYOND * 12 / 60])


def test_two_glitches_in_one_sample_are_explained():
    adcs = replace(THREE_PAIRS.adcs(), outliers=np.tile([0, 0, 0, 0.01], (6, 1)))
    model, signal = ErrorModel(adcs), np.array([1.2 - 2.1j])
    volts = THREE_PAIRS.read(signal) + np.array([[1.4], [0], [0], [-2.3], [0], [0]])
    explainer = Explainer(model, Box(0j, 3))
    found = explainer.explain(volts, SampleDecoder(model, Rules()).decode(volts).values)
    assert explainer.cases.aside[found.cases[found.mass.argmax()]] == (0, 3)
    assert found.likeliest() == pytest.approx(signal, abs=0.1)
