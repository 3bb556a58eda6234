"""Claiming the names of a job's outputs, before it writes any."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import combinations
from pathlib import Path

from core import InputError
from hil.storage.inputs import Inputs, with_side_files
from hil.storage.sigmf import ALL_SUFFIXES, META_SUFFIX
from hil.storage.staging import refuse_existing


def check_outputs(outputs: Sequence[Path], inputs: Inputs, *, force: bool) -> None:
    """Refuse an output that is an input or another output, or that exists unless `force`."""
    side_files = cache(with_side_files)  # it parses SigMF metadata, which can take seconds
    for output in filter(Path.exists, outputs):
        for role, names in inputs.items():
            for read in (file for name in names for file in side_files(name)):
                if _same_file(output, read):
                    alias = "" if output == read else f" ({read})"
                    raise InputError(f"{output} is {role} itself{alias}; choose another name")
    for first, second in combinations(outputs, 2):
        if _same_file(first, second):
            raise InputError(f"the outputs {first} and {second} are one file; choose another name")
    refuse_existing(outputs, force=force)


@contextmanager
def claimed(outputs: Sequence[Path], inputs: Inputs, *, force: bool) -> Iterator[None]:
    """Check the outputs, and keep every other sradc from them while the block lasts."""
    check_outputs(outputs, inputs, force=force)
    with ExitStack() as locks:
        # The name of a recording's metadata stands for all of its files.
        for name in {
            p.with_suffix(META_SUFFIX) if p.suffix in ALL_SUFFIXES else p for p in outputs
        }:
            real = Path(os.path.realpath(name))
            try:
                locks.enter_context(_locked(real.with_name(f".{real.name}.lock")))
            except (BlockingIOError, FileExistsError):
                raise InputError(
                    f"another sradc is writing {name}; stop it, or choose another name"
                ) from None
            except OSError as error:
                raise InputError(f"cannot write {name}: {error.strerror}") from None
        refuse_existing(outputs, force=force)  # another may have finished since the check
        yield


def _same_file(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return first.samefile(second)
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


# The system lets go of either kind of lock when the process ends, even if it is killed.
if sys.platform == "win32":

    @contextmanager
    def _locked(path: Path) -> Iterator[None]:
        descriptor = os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY | os.O_TEMPORARY)
        try:
            yield
        finally:
            os.close(descriptor)

else:
    import fcntl

    @contextmanager
    def _locked(path: Path) -> Iterator[None]:
        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise
            except OSError:
                pass  # some network drives have no locks, and must still be usable
            if not os.fstat(file.fileno()).st_nlink:
                raise BlockingIOError  # its holder removed it just now, so it locks nothing
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
