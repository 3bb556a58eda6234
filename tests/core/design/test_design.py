import math
from dataclasses import replace
from itertools import combinations

import pytest

from core import GaussianInt, InputError, Moduli, best_moduli
from core.design.demands import Demands, design_bench

DEMANDS = Demands(full_scale=1.0, bits=10, noise=0.005, peak=50.0)


@pytest.mark.parametrize(
    ("limit", "pairs", "upright", "tilted"),
    [(7, 3, 287, 300.67), (9, 3, 657, 687.78), (9, 4, 5256, 5876.39), (12, 3, 1644, 1644)],
)
def test_it_finds_the_independent_values(limit, pairs, upright, tilted):
    assert Moduli(best_moduli(limit, pairs)).range == upright
    assert Moduli(best_moduli(limit, pairs, "any-product")).range == pytest.approx(
        tilted, abs=0.005
    )


@pytest.mark.parametrize("max_norm", [5, 10, 17, 26, 34, 45])
@pytest.mark.parametrize("pairs", [2, 3, 4])
def test_it_finds_what_trying_every_set_finds(max_norm, pairs):
    square = [GaussianInt(a, b) for a in range(1, 7) for b in range(7)]
    candidates = [gamma for gamma in square if 2 <= gamma.norm <= max_norm]
    coprime = {(a, b) for a, b in combinations(candidates, 2) if a.gcd(b).norm == 1}
    sets = [s for s in combinations(candidates, pairs) if coprime.issuperset(combinations(s, 2))]
    families = {
        "any-product": sets,
        "real-product": [s for s in sets if Moduli(s).product.imag == 0],
        "real": [s for s in sets if all(gamma.imag == 0 for gamma in s)],
    }
    for family, allowed in families.items():
        found = best_moduli(math.sqrt(max_norm), pairs, family)
        best = max((math.prod(gamma.norm for gamma in s) for s in allowed), default=None)
        assert (found and Moduli(found).product.norm) == best, family


def test_a_design_has_the_fewest_pairs_that_meet_the_demands():
    found = design_bench(DEMANDS)
    assert found.moduli.fold_steps.max() == pytest.approx(1)
    assert (found.moduli.max_input > 50, found.wrong_rate < 1e-6) == (True, True)
    with pytest.raises(InputError, match=r"lower it to [\d.]+ V.*allow more pairs") as refusal:
        design_bench(DEMANDS, len(found.moduli) - 1)
    offered = float(str(refusal.value).split("lower it to ")[1].split()[0])
    assert len(design_bench(replace(DEMANDS, peak=offered)).moduli) == len(found.moduli) - 1


@pytest.mark.parametrize(
    ("changes", "advice"), [({"noise": 0.1}, "lower the noise"), ({"bits": 2}, "use more bits")]
)
def test_an_impossible_request_says_what_to_relax(changes, advice):
    with pytest.raises(InputError, match=advice):
        design_bench(replace(DEMANDS, **changes))
