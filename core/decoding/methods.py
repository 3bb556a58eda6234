"""The decoders that a bench file or `--method` can name."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from core.arithmetic.moduli import Moduli
from core.decoding import baselines
from core.decoding.interface import AnyDecoder
from core.decoding.mle import Decoder
from core.decoding.own import OwnDecoder, OwnMethod
from core.errors import InputError

_DECODERS: dict[str, Callable[[Moduli, ArrayLike, bool, int], AnyDecoder]] = {
    "mle": Decoder,
    "error-free": baselines.ErrorFree,
    "closed-form": baselines.ClosedForm,
    "real-mle": baselines.RealMle,
    "two-stage": baselines.TwoStage,
}
METHODS = tuple(_DECODERS)


def make_decoder(
    method: str, moduli: Moduli, sigma: ArrayLike, centered: bool = True, threads: int = 1
) -> AnyDecoder:
    """Return the decoder for one of `METHODS`. The other arguments are those of `Decoder`.

    Raises:
        InputError: There is no such method, or it cannot use these moduli.
    """
    if isinstance(method, OwnMethod):
        return OwnDecoder(method, moduli, sigma, centered, threads)
    if method not in _DECODERS:
        raise InputError(f"there is no method {method!r}; choose one of {', '.join(METHODS)}")
    return _DECODERS[method](moduli, sigma, centered, threads)
