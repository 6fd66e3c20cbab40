#!/usr/bin/env bash
# Checks that the engine gives the same events on an emulated 64-bit Pi as on this machine.
#
#   aarch64.sh FOLDER                     compare (many minutes: the kernels compile emulated)
#   aarch64.sh FOLDER python ARGUMENT...  run the emulated Python, with this checkout on its path
#
# Needs Debian, qemu-user-static, and a `python` with gaitbelt installed; root is not needed.
# FOLDER keeps the arm64 packages, the wheels and the compiled kernels for the next run.
set -euo pipefail

folder=$(readlink -m -- "${1:?usage: aarch64.sh FOLDER [python ARGUMENT...]}")
checks=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
checkout=$(readlink -f "$checks/../..")
shift

arm_apt() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 \
        -o Dir::State::Lists="$folder/apt/lists" -o Dir::State::status="$folder/apt/status" \
        -o Dir::Cache="$folder/apt/cache" -o Debug::NoLocking=true "$@"
}

prepare() {
    local package version pins
    mkdir -p "$folder"/apt/{lists,cache/archives}/partial "$folder/root"
    : >"$folder/apt/status"
    arm_apt update
    arm_apt install --yes --download-only --no-install-recommends python3 libstdc++6
    for package in "$folder"/apt/cache/archives/*.deb; do dpkg-deb -x "$package" "$folder/root"; done
    version=$(readlink "$folder/root/usr/bin/python3")
    # The same releases as here, so that the processor is the only difference.
    mapfile -t pins < <(python -c 'from importlib.metadata import version
for name in ("numpy", "numba", "llvmlite"): print(f"{name}=={version(name)}")')
    python -m pip install --quiet --target "$folder/site" --only-binary=:all: --no-compile \
        --python-version "${version#python}" --platform manylinux_2_28_aarch64 \
        --platform manylinux2014_aarch64 "${pins[@]}"
}

# A Zero 2 W has the Cortex-A53. LLVM would otherwise take the name from this machine's /proc.
arm_python() {
    env -u OPENBLAS_CORETYPE PYTHONHOME="$folder/root/usr" PYTHONPATH="$checkout:$folder/site" \
        PYTHONPYCACHEPREFIX="$folder/bytecode" OPENBLAS_NUM_THREADS=1 \
        NUMBA_CACHE_DIR="$folder/kernels" NUMBA_CPU_NAME=cortex-a53 NUMBA_CPU_FEATURES=+neon \
        qemu-aarch64-static -cpu cortex-a53 -L "$folder/root" "$folder/root/usr/bin/python3" "$@"
}

[[ -d $folder/site/numba ]] || prepare
if [[ ${1:-} == python ]]; then
    arm_python "${@:2}"
else
    PYTHONPATH=$checkout python "$checks/same_events.py" record "$folder/walks.pickle"
    arm_python "$checks/same_events.py" compare "$folder/walks.pickle"
fi
