"""Compiling a kernel with Numba, and keeping the result on disk where that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file only costs the time to compile again."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):  # unpickling can raise anything
            return super().load_overload(*arguments)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """Like `numba.njit`, with the GIL released. With no writable cache it runs without one."""

    def decorate(function: Kernel) -> Kernel:
        kernel = njit(nogil=True, **options)(function)
        with suppress(RuntimeError, OSError):  # Numba has found no folder that it can write to
            kernel._cache = _OptionalCache(function)
        return cast(Kernel, kernel)

    return decorate
