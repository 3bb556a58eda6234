"""Compiling a kernel with Numba, and keeping the result on disk where that is possible."""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from threading import Lock
from typing import Any, TypeVar, cast

from numba import njit, typeof
from numba.core.caching import FunctionCache
from numba.core.types.misc import unliteral

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file only costs the time to compile again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only the kernel's own file, though it builds in what that imports.
        self._cache_file._source_stamp = _digest(function.__module__)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):  # unpickling can raise anything
            return super().load_overload(*arguments)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all that it imports from its own package, however indirectly."""
    found, waiting = {module}, [module]
    while waiting:
        new = {name for name in _imports(waiting.pop()) if name in sys.modules} - found
        found |= new
        waiting += new
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()


def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


@cache
def _imports(module: str) -> list[str]:
    """The names that may be modules in its `from package… import` lines."""
    line = rf"^from ({module.partition('.')[0]}\b[\w.]*) import (\([^)]*|.*)"
    lines = re.findall(line, _source(module), re.MULTILINE)
    inner = [f"{source}.{name}" for source, names in lines for name in re.findall(r"\w+", names)]
    return [source for source, _ in lines] + inner


def _without_literals(template_for: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Numba would compile a kernel again for each constant that another kernel passes to it."""
    return template_for([unliteral(each) for each in arguments], keywords)


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """Like `numba.njit`, with the GIL released. With no writable cache it runs without one."""

    def decorate(function: Kernel) -> Kernel:
        kernel = njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        kernel.get_call_template = partial(_without_literals, kernel.get_call_template)
        with suppress(RuntimeError, OSError):  # Numba has found no folder that it can write to
            kernel._cache = _OptionalCache(function)
        return cast(Kernel, kernel)

    return decorate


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
