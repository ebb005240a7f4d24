"""numba's compiler, less the work that kernels have no use for. A first start waits for all of it.

numba optimises each function three times, and makes machine code even for one that is only ever inlined. Here a kernel
is optimised once, together with its helpers. That takes parts of numba which it does not document, so where they are
missing its own compiler is used, which is slower and gives the same results.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# They serve closures, `literal_unroll`, whole-array expressions and numba's own inlining, which no kernel uses.
IDLE_PASSES = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteSemanticConstants",
}
OVERRIDDEN = "_optimize_functions", "_optimize_final_module", "_finalize_final_module"
# numba 0.61 still drives LLVM through its older pass manager.
IS_SUPPORTED = llvm.llvm_version_info[0] >= 20 and all(hasattr(JITCodeLibrary, name) for name in OVERRIDDEN)


class _KernelLibrary(JITCodeLibrary):
    unrolls = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if self.unrolls else 2)
        tuning.loop_vectorization, tuning.loop_interleaving, tuning.loop_unrolling = True, False, self.unrolls
        builder = llvm.create_pass_builder(self.codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Holds its code as it was lowered, for the kernels that link it in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _no_way_in(library: _HelperLibrary, *_: Any) -> Any:
    """Stands in for a helper's entry point. numba tells its versions apart by that, and wants a new built-in method."""
    library.finalize()
    return [].clear


class KernelCompiler(Compiler):
    """Leaves loops rolled up, since `Lanes` of several rows already give the processor independent work."""

    unrolls = False

    def define_pipelines(self) -> list[Any]:
        pipelines, state = super().define_pipelines(), self.state
        if not IS_SUPPORTED:
            return pipelines
        is_helper = state.flags.no_cpython_wrapper
        kind = _HelperLibrary if is_helper else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.unrolls = self.unrolls
        state.library.enable_object_caching()
        if is_helper:
            state.targetctx = state.targetctx.subtarget(get_executable=_no_way_in)
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in IDLE_PASSES]
            pipeline.finalize()
        return pipelines


class UnrollingCompiler(KernelCompiler):
    unrolls = True
