"""Compiles pfgd_cli/kernels. All else about the package is in pyproject.toml."""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("pfgd_cli/kernels")
RUNTIME = "pfgd_cli.kernels._runtime"  # Cython's support code, which is compiled once for all the kernels
IS_CHECKED = bool(os.environ.get("PFGD_CHECKED"))
BUILD = Path("build/checked" if IS_CHECKED else "build/plain")
CORES = os.cpu_count() or 1
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,
    "wraparound": False,
    "boundscheck": IS_CHECKED,
    "initializedcheck": IS_CHECKED,
    "auto_pickle": False,
    "binding": False,  # the interpreter calls plain C functions faster
}
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fno-plt"]


class BuildBesideSources(build_ext):
    """Python imports a checkout before an installed copy when it is started there, so that needs the kernels too."""

    def run(self) -> None:
        super().run()
        if not self.inplace:
            self.copy_extensions_to_source()


def has_compiler() -> bool:
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    return shutil.which(command[0]) is not None


def extension(name: str, source: Path) -> Extension:
    return Extension(
        name,
        [str(source)],
        include_dirs=[np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=FLAGS,
    )


compiler = [] if has_compiler() else ["ziglang>=0.13"]
if compiler:
    # Without `baseline`, zig would use instructions that only the building processor may have.
    os.environ["CC"] = shlex.join([sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"])
    os.environ["LDSHARED"] = os.environ["CC"] + " -shared" + " -undefined dynamic_lookup" * (sys.platform == "darwin")

BUILD.mkdir(parents=True, exist_ok=True)
modules = [extension(f"pfgd_cli.kernels.{path.stem}", path) for path in sorted(KERNELS.glob("[a-z]*.py"))]
modules.append(extension(RUNTIME, BUILD / "_runtime.c"))
setup(
    ext_modules=cythonize(
        modules, build_dir=str(BUILD), compiler_directives=DIRECTIVES, shared_utility_qualified_name=RUNTIME, quiet=True
    ),
    cmdclass={"build_ext": BuildBesideSources},
    setup_requires=compiler,
    options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": CORES}},
)
