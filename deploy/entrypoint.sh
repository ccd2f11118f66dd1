#!/bin/sh
# Runs okgd with the kernels that were compiled when the image was built.
set -eu

# numba files a kernel under the exact model of the CPU, so another machine would compile it again.
# A family fits them all: x86-64-v3 has AVX2 and FMA, and the generic ARM target has NEON.
family=x86-64-v3
for feature in avx2 fma bmi2; do
    grep -qw "$feature" /proc/cpuinfo || family=generic
done
export NUMBA_CPU_NAME="${NUMBA_CPU_NAME:-$family}" NUMBA_CPU_FEATURES="${NUMBA_CPU_FEATURES:-}"

# numba ignores a cache that it cannot write to, and the image may be mounted read-only.
export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/okgd-kernels"
built="$(dirname "$0")/kernels"
if [ -d "$built" ]; then
    mkdir -p "$NUMBA_CACHE_DIR"
    cp -R "$built/." "$NUMBA_CACHE_DIR"
fi

# The build runs Python in place of okgd, to compile the kernels.
exec "${ENTRY_PROGRAM:-okgd}" "$@"
