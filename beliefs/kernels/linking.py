"""Has numba keep a helper as LLVM code for kernels to link in.

Left alone, it optimises each helper and makes machine code of it, and does both again within each of its callers.
Only a kernel's code is ever run, so that would be half of the time spent in compiling.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class HelperCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, arguments: Any, result: Any, flags: Any, local: Any) -> None:
        library = _HelperLibrary(target.codegen(), "helper")
        library.is_inlined = flags.forceinline
        super().__init__(typing, target, library, arguments, result, flags, local)


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    is_inlined = False

    def _optimize_final_module(self) -> None:
        """A kernel is optimised as a whole. It runs up to a tenth faster if what it inlines has been already."""
        if self.is_inlined:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # It keeps a copy.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits nothing for these.
        super()._finalize_final_module()
