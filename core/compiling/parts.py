"""Compiling a function that only kernels call.

Numba optimises every function and makes its machine code, together with all that it calls. A
kernel then does both again for the whole. So a part is only translated here.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_ENVIRONMENT = "_ZN08NumbaEnv"  # the start of the name of a variable that Numba sets


class PartCompiler(Compiler):  # type: ignore[misc]
    """Numba's own passes, into a `_PartLibrary`."""

    def __init__(self, typing: Any, target: Any, library: Any, *arguments: Any) -> None:
        super().__init__(typing, target, _PartLibrary(target.codegen(), "part"), *arguments)


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Keep the code for kernels to link, and leave only its variables to be made."""
        self._finalize_dynamic_globals()
        self._finalized = True
        whole, rest = self._get_module_for_linking(), self._codegen._create_empty_module(self.name)
        for name in (each.name for each in whole.global_variables):
            if name.startswith(_ENVIRONMENT):
                variable = ir.GlobalVariable(rest, ir.IntType(64), name)
                variable.linkage, variable.initializer = "common", ir.IntType(64)(0)
        self._final_module, self._finalized = binding.parse_assembly(str(rest)), False
