"""Builds cython/*.pyx into fastloc._kernels. FASTLOC_CHECKED=1 builds them with bounds checks."""

import os
import platform
import re
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FASTLOC_CHECKED", "0") != "0"
GENERATED = Path("build", "checked" if CHECKED else "fast")
JOBS = os.cpu_count() or 1

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
# No -march=native (login and compute nodes differ) and no -ffast-math (sums must keep their order).
FLAGS = ["-O1" if CHECKED else "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
# Vectors are passed only between the static functions of one build, so their calling convention cannot matter.
FLAGS += ["-Wno-psabi"]
INSTRUCTION_SETS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mprefer-vector-width=512"],
}


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    return Extension(
        f"fastloc._kernels.{name}",
        [str(source)],
        include_dirs=["cython"],
        depends=[str(header) for header in Path("cython").glob("*.h")],
        extra_compile_args=FLAGS + flags,
    )


def builds_of(source: Path) -> list[Extension]:
    """The portable build, and one for each instruction set named in a `# builds: ...` line of the source."""
    builds = [extension(source.stem, source, [])]
    wanted = re.search(r"^# builds: (.+)$", source.read_text(encoding="utf-8"), re.MULTILINE)
    if wanted and platform.machine().lower() in ("x86_64", "amd64"):
        for instruction_set in wanted[1].split():
            wrapper = GENERATED / f"{source.stem}_{instruction_set}.pyx"
            if not wrapper.exists():
                wrapper.write_text(f'include "{source.name}"\n')
            builds.append(extension(wrapper.stem, wrapper, INSTRUCTION_SETS[instruction_set]))
    return builds


# Cython's worker processes may import this file.
if __name__ == "__main__":
    GENERATED.mkdir(parents=True, exist_ok=True)
    extensions = [build for source in sorted(Path("cython").glob("*.pyx")) for build in builds_of(source)]
    setup(
        ext_modules=cythonize(
            extensions,
            build_dir=str(GENERATED),
            include_path=["cython"],
            compiler_directives=DIRECTIVES,
            nthreads=min(JOBS, 8),
        ),
        # Separate folders keep the objects of the two builds apart.
        options={"build": {"build_base": str(GENERATED)}, "build_ext": {"parallel": JOBS}},
    )
