"""Choosing the moduli, or the thresholds, to build."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from core import InputError, best_moduli
from core.arithmetic.folding import MAX_PAIRS
from core.design.best_moduli import Family
from hil.bench import Bench, parse_bench
from hil.formatting import Line, Printable
from hil.library import arguments
from hil.library.arguments import PathLike
from hil.storage.staging import check_toml_name, refuse_existing, staged

if TYPE_CHECKING:
    from core.design.demands import Demands, Design
    from hil.report.design import Described

_PHYSICAL = "--full-scale, --bits, --noise and --peak"


class BoardDesign(Printable):
    """What `design` returns. It prints as the command does.

    Attributes:
        figures: What `--json` prints. Each key is an attribute too, such as `moduli`.
        bench: It simulates the design. None if only moduli were asked for.
    """

    def __init__(self, described: Described) -> None:
        self.figures, self._lines = described.figures, described.lines
        self._text = described.text

    @property
    def bench(self) -> Bench | None:
        return parse_bench(self._text, "the design") if self._text else None

    def __getattr__(self, name: str) -> Any:
        if name not in (figures := vars(self).get("figures", {})):
            raise AttributeError(f"a design has no {name}; it has {', '.join(figures)}")
        return figures[name]

    def lines(self) -> Iterator[Line]:
        return iter(self._lines)


def design(
    *,
    max_modulus: float | None = None,
    pairs: int | None = None,
    any_product: bool = False,
    real_only: bool = False,
    full_scale: float | None = None,
    bits: int | None = None,
    noise: float | None = None,
    peak: float | None = None,
    wrong_rate: float = 1e-6,
    real_signal: bool = False,
    spare_pair: bool = False,
    thresholds: bool = False,
    oversampling: float | None = None,
    output: PathLike | None = None,
    force: bool = False,
) -> BoardDesign:
    """Find the moduli, or the thresholds, to build, as `sradc design` does.

    Give `max_modulus` and `pairs` for the set with the largest range. Or give `full_scale`, `bits`,
    `noise` and `peak` for a whole bench.

    Args:
        max_modulus: The limit on a modulus's magnitude.
        pairs: Their number; with `peak`, the most that are allowed.
        any_product, real_only: Allow a complex product of the moduli; allow only real moduli.
        full_scale, bits, noise: The ADCs' largest fold step, resolution and rms noise; volts.
        peak: The input's largest |Re| or |Im|, volts.
        wrong_rate: The accepted share of wrong samples.
        real_signal, thresholds: One ADC for each modulus; and give it as thresholds in volts.
        spare_pair: Add a pair, to correct glitches and survive a dead ADC.
        oversampling: Sample rate / (2 × bandwidth). With it, fewer pairs may be enough.
        output: Also write the bench file.
        force: Replace a file that exists.

    Raises:
        InputError: The arguments do not go together, or no design meets them.
    """
    from core.design.demands import Demands
    from hil.report.design import of_best_set

    real_signal |= thresholds
    if thresholds and max_modulus is not None:
        raise InputError(f"--thresholds needs {_PHYSICAL}")
    if any_product and (real_only or real_signal):
        raise InputError("real moduli have a real product; leave out --any-product")
    family: Family = "any-product" if any_product else "real-product"
    family = "real" if real_only or real_signal else family
    physical = (full_scale, bits, noise, peak, output, oversampling)
    if max_modulus is not None and pairs is not None and all(x is None for x in physical):
        if spare_pair:
            raise InputError(f"--spare-pair needs {_PHYSICAL}")
        if gammas := best_moduli(float(max_modulus), int(pairs), family):
            return BoardDesign(of_best_set(list(gammas)))
        raise InputError(
            f"no such {pairs} coprime moduli lie within {max_modulus:g}; "
            "raise --max-modulus or lower --pairs"
        )
    if (
        full_scale is None
        or bits is None
        or noise is None
        or peak is None
        or max_modulus is not None
    ):
        raise InputError(f"give either --max-modulus and --pairs alone, or {_PHYSICAL}")
    path = arguments.optional_path(output)
    refuse_existing([check_toml_name(path)] if path else [], force=force)
    demands = Demands(
        full_scale=float(full_scale),
        bits=int(bits),
        noise=float(noise),
        peak=float(peak),
        wrong_rate=wrong_rate,
        real=real_signal,
        spare_pair=spare_pair,
    )
    most = MAX_PAIRS if pairs is None else int(pairs)
    described = _whole_bench(demands, most, family, oversampling, in_volts=thresholds)
    if path:
        with staged(path) as draft:
            draft.write_text(described.text, "utf-8")
    return BoardDesign(described)


def _whole_bench(
    demands: Demands, most: int, family: Family, oversampling: float | None, *, in_volts: bool
) -> Described:
    from core.design.demands import design_bench
    from core.design.in_time import design_in_time
    from hil.report.design import of_bench, of_in_time

    if oversampling is not None:
        if demands.spare_pair:
            raise InputError("give --spare-pair or --oversampling, not both")
        if fewer := design_in_time(demands, oversampling, min(most, MAX_PAIRS), family):
            return of_in_time(fewer, demands, oversampling)
    found = design_bench(demands, most, family)
    spare = _worth_of_spare_pair(demands, found, family) if demands.spare_pair else {}
    return of_bench(found, demands, spare, in_volts=in_volts)


def _worth_of_spare_pair(demands: Demands, found: Design, family: Family) -> dict[str, float]:
    from core.design.demands import design_bench
    from core.design.glitches import wrong_with_glitches

    plain = design_bench(replace(demands, spare_pair=False), MAX_PAIRS, family)
    limit = demands.covered_by(found.moduli)
    return {
        "max_input_v": limit,
        "wrong_with_glitches": wrong_with_glitches(
            found.moduli, found.sigma, limit, real=demands.real
        ),
        "pairs_without_spare": len(plain.moduli),
        "wrong_without_spare": wrong_with_glitches(
            plain.moduli, plain.sigma, demands.peak, real=demands.real
        ),
    }
