"""The compiled kernels. Hot ones exist once for each instruction set."""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from fastloc.errors import InputError


def builds(name: str) -> dict[str, str]:
    """The module of each build of kernel `name` that this processor runs, fastest first."""
    from fastloc._kernels.cpu import instruction_sets

    modules = {
        instruction_set: f"{__name__}.{name}" + ("" if instruction_set == "portable" else f"_{instruction_set}")
        for instruction_set in instruction_sets()
    }
    return {instruction_set: module for instruction_set, module in modules.items() if find_spec(module)}


@cache
def kernel(name: str) -> ModuleType:
    """The fastest build of kernel `name`, or the fastest up to the one that FASTLOC_INSTRUCTIONS names."""
    slowest_first = ["portable", "avx2", "avx512"]
    limit = os.environ.get("FASTLOC_INSTRUCTIONS", slowest_first[-1])
    if limit not in slowest_first:
        raise InputError(f"FASTLOC_INSTRUCTIONS must be one of {', '.join(slowest_first)}; got {limit!r}")
    allowed = slowest_first[: slowest_first.index(limit) + 1]
    return import_module(next(module for build, module in builds(name).items() if build in allowed))
