"""Compiling a kernel with Numba, and keeping the result on disk where that is possible."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file only costs the time to compile again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only the kernel's own file, though it builds in what that imports.
        own = Path(function.__code__.co_filename)
        self._cache_file._source_stamp = _digest(own, function.__module__)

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
def _digest(path: Path, module: str) -> str:
    """Of a module's source, and of all that it imports from its own package, however indirectly."""
    root, found, waiting = path.parents[module.count(".")], {path}, [path]
    while waiting:
        for name in _imports(waiting.pop(), module.partition(".")[0]):
            imported = root / f"{name.replace('.', '/')}.py"
            if imported not in found and imported.is_file():
                found.add(imported)
                waiting.append(imported)
    return hashlib.sha256(b"".join(each.read_bytes() for each in sorted(found))).hexdigest()


@cache
def _imports(path: Path, package: str) -> list[str]:
    """The names that may be modules in the file's `from package… import` lines."""
    line = rf"^from ({package}\b[\w.]*) import (\([^)]*|.*)"
    lines = re.findall(line, path.read_text("utf-8"), re.MULTILINE)
    inner = [f"{source}.{name}" for source, names in lines for name in re.findall(r"\w+", names)]
    return [source for source, _ in lines] + inner


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """Like `numba.njit`, with the GIL released. With no writable cache it runs without one."""

    def decorate(function: Kernel) -> Kernel:
        kernel = njit(nogil=True, **options)(function)
        with suppress(RuntimeError, OSError):  # Numba has found no folder that it can write to
            kernel._cache = _OptionalCache(function)
        return cast(Kernel, kernel)

    return decorate
