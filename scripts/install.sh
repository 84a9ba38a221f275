#!/usr/bin/env bash
# Install the package, with the given extras at their pinned versions, into .venv. Does nothing if that is done.
#
# usage: [PYTHON=/path/to/python] scripts/install.sh EXTRA...
set -euo pipefail
cd "$(dirname "$0")/.."

# What gmsh's wheel links to, and the Debian or Ubuntu package that has it.
declare -A LIBRARIES=(
    [libGLU.so.1]=libglu1-mesa [libGL.so.1]=libgl1 [libXrender.so.1]=libxrender1 [libXcursor.so.1]=libxcursor1
    [libXft.so.2]=libxft2 [libXinerama.so.1]=libxinerama1 [libgomp.so.1]=libgomp1
)

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

# usage: install_system_packages WHAT_IS_MISSING PACKAGE...
install_system_packages() {
    local missing=$1 sudo=()
    shift
    command -v apt-get >/dev/null ||
        fail "Missing: $missing." "Install your system's equivalents of these Debian packages, then try again: $*"
    if ((EUID != 0)); then
        sudo -n true 2>/dev/null || fail "Missing: $missing. Run this, then try again:" \
            "    sudo apt-get update && sudo apt-get install --no-install-recommends $*"
        sudo=(sudo -n)
    fi
    echo "Installing system packages: $*" >&2
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >&2
}

is_suitable() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    local candidate
    for candidate in python3 python3.{12..15} "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python3 \
        "$(uv python find --no-project '>=3.12' 2>/dev/null)"; do
        if is_suitable "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

install_python() {
    local name
    if ((EUID == 0)) && command -v apt-get >/dev/null; then
        apt-get update -qq >&2
    fi
    name=$(apt-cache search --names-only '^python3\.1[2-9]-venv$' 2>/dev/null | sed -n '1s/-venv .*//p') || true
    [[ $name ]] || fail "Python 3.12 or newer is needed, and none was found." \
        "Install one, say with 'pyenv install 3.12' or 'uv python install 3.12', or name one:" \
        "    make install PYTHON=/path/to/python3.12"
    install_system_packages "Python 3.12 or newer" "$name" "$name-venv" "$name-dev"
}

# Forms are compiled when first used, so a C compiler and Python's headers are needed at run time.
complete_system() {
    local python=$1 missing=() packages=() name library
    name=$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        missing+=(ensurepip) packages+=("$name-venv")
    fi
    if [[ ! -f $("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h ]]; then
        missing+=(Python.h) packages+=("$name-dev")
    fi
    if ! "${CC:-gcc}" -E -x c - <<<'#include <math.h>' &>/dev/null; then
        missing+=("a C compiler") packages+=(gcc libc6-dev)
    fi
    for library in "${!LIBRARIES[@]}"; do
        if ! "$python" -c 'import ctypes, sys; ctypes.CDLL(sys.argv[1])' "$library" 2>/dev/null; then
            missing+=("$library") packages+=("${LIBRARIES[$library]}")
        fi
    done
    if ((${#packages[@]})); then
        install_system_packages "$(printf '%s, ' "${missing[@]}" | sed 's/, $//')" "${packages[@]}"
    fi
}

[[ $(uname -sm) == "Linux x86_64" ]] ||
    fail "The binary DOLFINx is built for Linux x86-64 only. Use containers/environment.yml or containers/Dockerfile."

if [[ -e .venv/pyvenv.cfg ]]; then
    python=.venv/bin/python
    is_suitable $python || fail ".venv has no working Python 3.12 or newer. Remove that folder, then try again."
elif [[ ${PYTHON:-} ]]; then
    python=$PYTHON
    is_suitable "$python" || fail "PYTHON=$PYTHON is not Python 3.12 or newer."
else
    find_python >/dev/null || install_python
    python=$(find_python)
fi
complete_system "$python"
[[ -e .venv/pyvenv.cfg ]] || "$python" -m venv .venv

state=$({ pwd && cat pyproject.toml constraints.txt; } | cksum)
stale=
for extra in "$@"; do
    [[ $(cat ".venv/installed-$extra" 2>/dev/null) == "$state" ]] || stale+=${stale:+,}$extra
done
if [[ $stale ]]; then
    echo "Installing pml-dolfinx[$stale] into .venv" >&2
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[$stale]"
    for extra in "$@"; do
        echo "$state" >".venv/installed-$extra"
    done
fi
# An editable install has no bytecode, and where Python may not write it, every start would compile the package.
.venv/bin/python -m compileall -q pml_dolfinx >/dev/null || true
