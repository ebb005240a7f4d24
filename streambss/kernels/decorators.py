"""How kernels are compiled. The first start waits for all of it, so nothing is compiled that will not run.

Kernels allocate nothing. Those of the default profile also do without NumPy's functions, `min`, `max` and slice
assignments: numba would compile each of those too, with the formatting of its error messages, which takes longer than
the kernel itself.
"""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

from numba import njit, typeof

from streambss.kernels.caching import cached_njit
from streambss.kernels.pipeline import KernelCompiler, UnrollingCompiler

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, "pipeline_class": KernelCompiler}

# A helper that is not inlined exists once alone and once within each caller, rounding differently. Which of them runs
# depends on what was compiled and what was loaded, so the same input would not always give the same output.
inlined = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)  # only for kernels: Python must not call it


class _Kernel(partial):
    """Python calls a cached function. Another kernel sees an `inlined` one, which needs no way in from Python."""

    _numba_type_: Any
    helper: Any  # numba holds it only weakly


def kernel(function: Callable[..., Any]) -> Any:
    both = _Kernel(cached_njit(nogil=True, **_OPTIONS)(function))
    both.helper = inlined(function)
    both._numba_type_ = typeof(both.helper)
    return update_wrapper(both, function)


# For those whose time goes into very short loops. They compile more slowly, and other kernels cannot call them.
unrolled_kernel = cached_njit(nogil=True, **_OPTIONS | {"pipeline_class": UnrollingCompiler})

# For kernels that are plain loops, with no `Lanes`. Sums may be reordered, so that they vectorise.
loop_kernel = cached_njit(nogil=True, fastmath={"reassoc", "contract"}, **_OPTIONS)
