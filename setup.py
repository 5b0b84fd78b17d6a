"""Has CMake build the extension module, for `pip install .`. CMAKE_ARGS adds to CMake's arguments.

.ci/wheel, which has a module already, names it in DATACACHE_BUILT_MODULE, and brings the command too.
"""

import importlib
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent
BUILT_MODULE = os.environ.get("DATACACHE_BUILT_MODULE")

# Each of these is built if pkg-config knows the libraries that it needs.
OPTIONAL_PARTS = {
    "URING": ["liburing"],
    "BLOSC": ["blosc"],
    "REMOTE": ["libcurl", "libcrypto", "nlohmann_json", "zlib"],
    "REDIS": ["hiredis"],
    "CIPHER": ["libcrypto"],
    "CONFIG": ["tomlplusplus"],
    "DICOM": ["dcmtk", "libtiff-4", "libopenjp2", "libpng", "zlib"],
}


def project_version() -> str:
    return re.findall(r"project\(datacache VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text("utf-8"))[0]


def cmake_arguments() -> list[str]:
    arguments = [
        "-DDATACACHE_COMPONENTS=OFF",
        "-DDATACACHE_PYTHON=ON",
        "-DDATACACHE_INSTALL=OFF",
        "-DBUILD_TESTING=OFF",
        f"-DPython_EXECUTABLE={sys.executable}",
    ]
    for part, libraries in OPTIONAL_PARTS.items():
        found = subprocess.run(["pkg-config", "--exists", *libraries]).returncode == 0
        arguments.append(f"-DDATACACHE_{part}={'ON' if found else 'OFF'}")

    # Without build isolation, the system's pybind11 serves.
    if importlib.util.find_spec("pybind11"):
        arguments.append(f"-Dpybind11_DIR={importlib.import_module('pybind11').get_cmake_dir()}")
    return arguments + shlex.split(os.environ.get("CMAKE_ARGS", ""))


class BuildWithCMake(build_ext):
    def build_extension(self, extension: Extension) -> None:
        destination = Path(self.get_ext_fullpath(extension.name))
        destination.parent.mkdir(parents=True, exist_ok=True)
        if BUILT_MODULE:
            shutil.copy(BUILT_MODULE, destination)
            return

        for tool in ("cmake", "pkg-config"):
            if not shutil.which(tool):
                raise SystemExit(f"{tool} was not found. Install it (Debian, Ubuntu: apt install {tool}).")

        jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(len(os.sched_getaffinity(0)))

        # A new folder each time, since pip's environment, which CMake would remember, is new each time too.
        with tempfile.TemporaryDirectory() as build:
            self.spawn(["cmake", "-S", str(ROOT), "-B", build, *cmake_arguments()])
            self.spawn(["cmake", "--build", build, "--target", "datacache_python", "--parallel", jobs])
            (module,) = Path(build, "python", "datacache").glob("_native.*.so")
            shutil.copy(module, destination)


setup(
    version=project_version(),
    ext_modules=[Extension("datacache._native", sources=[])],
    entry_points={"console_scripts": ["datacache = datacache.__main__:main"] if BUILT_MODULE else []},
    cmdclass={"build_ext": BuildWithCMake},
)
