#!/usr/bin/env bash
# Makes the virtual environment $1 (default .venv) with ecofem and all it needs. A second run costs nothing.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${1:-.venv}

fits() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3.12 python3.13 python3 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python \
        "$(uv python find '>=3.12' 2>/dev/null || true)"; do
        if [ -n "$candidate" ] && fits "$candidate"; then
            "$candidate" -c 'import sys; print(sys.executable)'
            return
        fi
    done
    echo "ecofem needs Python 3.12 or later, and none is on PATH, in pyenv or in uv." >&2
    echo "Install one (for example: uv python install 3.12), or set PYTHON to its path." >&2
    return 1
}

install_system_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian or Ubuntu. If a system library is missing, 'ecofem doctor' names it."
        return
    fi
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" -ne 0 ]; then
        echo "System packages are missing. Run this command, then try again:" >&2
        echo "  sudo sh -c 'apt-get update && apt-get install -y ${missing[*]}'" >&2
        return 1
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

wanted=$({ pwd; echo "${EXTRA_PACKAGES:-}"; cat pyproject.toml constraints.txt scripts/setup.sh; } | cksum)
if [ "$(cat "$venv/.ready" 2>/dev/null)" = "$wanted" ] && fits "$venv/bin/python"; then
    exit 0
fi

python=$(find_python)
# A compiler for forms and kernels, the libraries that gmsh links to, and rendering without a display.
packages=(gcc libc6-dev git libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1
    libegl1 libgl1-mesa-dri libosmesa6)
case $python in /usr/bin/*)
    name=$(basename "$(readlink -f "$python")")
    packages+=("$name-dev" "$name-venv") ;;
esac
# shellcheck disable=SC2086
install_system_packages "${packages[@]}" ${EXTRA_PACKAGES:-}

fits "$venv/bin/python" || "$python" -m venv --clear "$venv"
echo "Installing ecofem into $venv"
"$venv/bin/python" -m pip install --quiet -c constraints.txt -e '.[binary,gis,tables,video,dev]'
"$venv/bin/python" -m compileall -q ecofem core models configs data meshes codegen forms solvers results plotting studies
echo "$wanted" >"$venv/.ready"
