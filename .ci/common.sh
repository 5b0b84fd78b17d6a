# shellcheck shell=bash
# What ./dev and the CI scripts share. Source it; it leaves the working directory alone.

set -euo pipefail
shopt -s inherit_errexit

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

# Only the system's Python sees the python3-* packages, and it may not be the first on PATH.
export system_python=/usr/bin/python3

# These let ccache serve one clone from another, and work with precompiled headers.
export CCACHE_BASEDIR=$root
export CCACHE_NOHASHDIR=1
export CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_ctime,include_file_mtime

fail() {
    echo "$*" >&2
    exit 1
}

need() {
    "$root/.ci/install" "$@"
}

# configure PRESET [CMAKE_ARGUMENT...]
configure() {
    local cache=$root/build/$1/CMakeCache.txt launcher
    if [[ -f $cache ]] && ! grep -qxF "CMAKE_HOME_DIRECTORY:INTERNAL=$root" "$cache"; then
        rm -rf "$root/build/$1" # The checkout has been moved or copied.
    fi
    if command -v ninja >/dev/null; then
        local -x CMAKE_GENERATOR=Ninja
    fi
    launcher=$(command -v ccache || true)
    cmake -S "$root" --log-level=WARNING -Wno-dev --no-warn-unused-cli -DDATACACHE_WERROR="${DATACACHE_WERROR:-OFF}" \
        -DCMAKE_C_COMPILER_LAUNCHER="$launcher" -DCMAKE_CXX_COMPILER_LAUNCHER="$launcher" --preset "$@" >/dev/null
}

# build PRESET [TARGET...]
build() {
    local preset=$1
    shift
    cmake --build "$root/build/$preset" --parallel "$jobs" --target "${@:-all}"
}

# build_release [python] [tests] [bench] [TARGET...]
# The commands share one build folder. Each turns on the parts that it needs, which recompiles nothing.
build_release() {
    local python=OFF tests=OFF bench=OFF word targets=()
    for word in "$@"; do
        case $word in
            python) python=ON ;;
            tests) tests=ON ;;
            bench) bench=ON ;;
            *) targets+=("$word") ;;
        esac
    done
    configure release -DDATACACHE_PYTHON=$python -DBUILD_TESTING=$tests -DDATACACHE_BENCH=$bench
    build release "${targets[@]}"
}

# run_tests PRESET [CTEST_ARGUMENT...]
run_tests() {
    (cd "$root" && ctest --parallel "$jobs" --preset "$@")
}

# Prints the files of the checkout that match the patterns, new ones too, each ended by a NUL.
project_files() {
    local file
    git -C "$root" ls-files -z --cached --others --exclude-standard -- "$@" | while IFS= read -r -d '' file; do
        [[ ! -e $root/$file ]] || printf '%s\0' "$file"
    done
}
