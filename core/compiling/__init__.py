"""Compiling kernels with Numba. This folder alone uses its private parts."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from threading import Lock
from typing import Any, TypeVar, cast

from numba import njit, typeof
from numba.core.types.misc import unliteral

from core.compiling.cache import OptionalCache, on_compiling
from core.compiling.clock import working_time
from core.compiling.parts import PartCompiler

__all__ = ["compiled", "compiled_part", "for_any_rows", "on_compiling", "working_time"]

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """Like `numba.njit`, with the GIL released. With no writable cache it runs without one."""

    def decorate(function: Kernel) -> Kernel:
        kernel = _dispatcher(function, options)
        with suppress(RuntimeError, OSError):  # Numba has found no folder that it can write to
            kernel._cache = OptionalCache(function)
        return cast(Kernel, kernel)

    return decorate


def compiled_part(**options: Any) -> Callable[[Kernel], Kernel]:
    """The same for a function that only kernels call. It is built into each of them."""
    options |= {"no_cpython_wrapper": True, "pipeline_class": PartCompiler}
    return partial(_dispatcher, options=options)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    kernel = njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
    kernel.get_call_template = partial(_without_literals, kernel.get_call_template)
    return kernel


def _without_literals(template_for: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Numba would compile a kernel again for each constant that another kernel passes to it."""
    return template_for([unliteral(each) for each in arguments], keywords)


def for_any_rows(kernel: Kernel) -> Kernel:
    """Compile a kernel only once, whether or not its tables are contiguous. It must not write them.

    Numba would compile it again for a slice of a table, and again for one that is read-only.
    """
    dispatcher, lock = cast(Any, kernel), Lock()

    def kind_of(argument: Any) -> Any:
        kind = typeof(argument)
        return kind.copy(layout="A", readonly=True) if getattr(kind, "ndim", 0) == 2 else kind

    @wraps(kernel)
    def call(*arguments: Any) -> Any:
        with lock:
            if not dispatcher.overloads:
                dispatcher.compile(tuple(map(kind_of, arguments)))
                dispatcher.disable_compile()
        return kernel(*arguments)

    return cast(Kernel, call)
