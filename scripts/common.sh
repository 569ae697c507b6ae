# shellcheck shell=bash
# Sourced by the scripts beside it.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
build=$(realpath -m "${DINGO_BUILD_DIR:-$root/build}")
pinned_torch=$(sed -n 's/^PINNED = "\(.*\)"/\1/p' "$root/python/torch_for_build.py")
# Debian's packages of the libraries that the command and the Python package are built with.
libraries=(libhwy-dev libarchive-dev zlib1g-dev libyaml-cpp-dev nlohmann-json3-dev libspdlog-dev
  libcxxopts-dev)

# ccache serves precompiled headers only when it is told to overlook these.
export CCACHE_SLOPPINESS=${CCACHE_SLOPPINESS:-pch_defines,time_macros,include_file_mtime,include_file_ctime}
export CCACHE_BASEDIR=${CCACHE_BASEDIR:-$root} CCACHE_NOHASHDIR=1 CCACHE_DEPEND=1

say() { printf '==> %s\n' "$*" >&2; }

# die STATUS MESSAGE
die() {
  printf 'error: %s\n' "${*:2}" >&2
  exit "$1"
}

# Prints the comment at the top of the calling script if the first argument asks for help.
offer_help() {
  if [[ ${1:-} == -h || ${1:-} == --help ]]; then
    sed -n '2,/^$/s/^# \{0,1\}//p' "$0"
    exit 0
  fi
}

# The value of a variable in the build's CMake cache; empty if there is none.
cached() {
  [[ ! -f $build/CMakeCache.txt ]] || sed -n "s/^$1:[A-Z]*=//p" "$build/CMakeCache.txt"
}

# Sets up for development and puts the pinned Python tools first on the PATH.
use_dev_tools() {
  "$root/scripts/setup" --dev
  PATH=$(dirname "$(cached DINGO_PYTHON)"):$PATH
}

# One job for each core, as far as memory allows: a LibTorch source file can take 2 GB to compile.
job_count() {
  local kilobytes limit file jobs
  kilobytes=$(awk '/^MemAvailable:/ { print $2 }' /proc/meminfo)
  for file in /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes; do
    limit=$(cat "$file" 2>/dev/null) || continue
    if [[ $limit =~ ^[0-9]+$ ]] && ((limit / 1024 < kilobytes)); then
      kilobytes=$((limit / 1024))
    fi
  done
  jobs=$(env -u OMP_NUM_THREADS nproc)
  ((jobs * 2000000 <= kilobytes)) || jobs=$((kilobytes / 2000000))
  echo "${CMAKE_BUILD_PARALLEL_LEVEL:-$((jobs > 0 ? jobs : 1))}"
}

# build_targets TARGET...
build_targets() { cmake --build "$build" --parallel "$(job_count)" --target "$@"; }
