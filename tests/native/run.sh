#!/usr/bin/env bash
# Builds the kernels without Python, and runs tests/kernels against that build. Run it from the
# project's folder, in the tests' environment.
#   run.sh sanitize   every tier of this CPU, under the address and undefined-behaviour sanitizers
#   run.sh aarch64    the ARM tiers under qemu-user, on a CPU with the dot product and one without
#   run.sh windows    the x86-64 tiers, cross-compiled with Clang and run under wine
#   run.sh TARGET     only compiles, for aarch64-macos, x86_64-macos or aarch64-windows
set -euo pipefail
build=$(mktemp -d)
trap 'rm -r "$build"' EXIT

# The Clang in PyPI's ziglang has the headers and libraries of other systems.
with_zig() {
  local tool
  for tool in c++ ar ranlib; do
    local target=""
    [ "$tool" = c++ ] && target="-target $2"
    # It has its own names for the versions of ARM.
    printf '#!/usr/bin/env bash\nexec "%s" -m ziglang %s %s "${@/#-march=armv8.2-a/-mcpu=generic}"\n' \
      "$(command -v python3)" "$tool" "$target" > "$build/zig-$tool"
    chmod +x "$build/zig-$tool"
  done
  options=("-DCMAKE_SYSTEM_NAME=$1" "-DCMAKE_CXX_COMPILER=$build/zig-c++" "-DCMAKE_AR=$build/zig-ar"
    "-DCMAKE_RANLIB=$build/zig-ranlib" -DCMAKE_TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY
    -DCMAKE_CXX_FLAGS=-O2)
}

make_target() {
  cmake -S "$(dirname "$0")" -B "$build" "${options[@]}" >/dev/null
  cmake --build "$build" --parallel 2 --target "$1" >/dev/null
}

test_with() {
  KERNEL_SERVER="$*" python3 -m pytest -q -p tests.native.remote tests/kernels
}

case "${1:-}" in
  sanitize)
    options=("-DCMAKE_CXX_FLAGS=-fsanitize=address,undefined -fno-sanitize-recover=all"
      -DTIER_OPTIMISATION=-Og)
    make_target serve
    test_with "$build/serve"
    ;;
  aarch64)
    options=(-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++
      -DCMAKE_EXE_LINKER_FLAGS=-static)
    make_target serve
    for cpu in cortex-a53 neoverse-n1; do
      echo "$cpu:"
      test_with qemu-aarch64 -cpu "$cpu" "$build/serve"
    done
    ;;
  windows)
    with_zig Windows x86_64-windows
    make_target serve
    export WINEDEBUG=-all WINEPREFIX="$build/wine"
    wine wineboot 2>/dev/null
    test_with wine "$build/serve.exe"
    wineserver --wait
    ;;
  aarch64-macos | x86_64-macos | aarch64-windows)
    with_zig Generic "$1"
    options+=("-DCMAKE_CXX_FLAGS=-O2 -c")  # or a trial link would first build the C++ library
    make_target kernels
    echo "$1: compiled" $(basename --suffix=.dir "$build"/kernels/CMakeFiles/*.dir)
    ;;
  *)
    echo "usage: $0 sanitize|aarch64|windows|aarch64-macos|x86_64-macos|aarch64-windows" >&2
    exit 2
    ;;
esac
