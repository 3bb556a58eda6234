"""Keeping compiled kernels on disk, where that is possible."""

import hashlib
import inspect
import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Meanwhile, call it whenever a kernel is not in the cache, before that is compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


class OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file only costs the time to compile again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only the kernel's own file, though it builds in what that imports.
        self._cache_file._source_stamp = _digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, which takes longer than most decodes.
        rtsys.initialize(context)
        try:
            if loaded := self._load_overload(signature, context):
                return loaded
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
        _explain_the_wait()
        for listener in tuple(_listeners):
            listener()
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


@cache
def _explain_the_wait() -> None:
    logging.getLogger("sradc").warning(
        "Compiling for this kind of bench. That is done once, and takes up to about 20 s."
    )
