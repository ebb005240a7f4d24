"""What the kernels are compiled for: this processor, unless NUMBA_CPU_NAME or NUMBA_CPU_FEATURES says otherwise."""

import platform

from numba import config
from numba.core.codegen import get_host_cpu_features


def lane_count() -> int:
    """How many float32 values a kernel works on at once, so that it has at least 16 such vectors in registers.

    That is one register of AVX-512, AVX or SSE, or two of the 32 that NEON has.
    """
    features = (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
    if "+avx512f" in features:
        return 16
    is_generic_x86 = config.CPU_NAME == "generic" and platform.machine().lower() in ("x86_64", "amd64")
    return 4 if "-avx" in features or (is_generic_x86 and "+avx" not in features) else 8
