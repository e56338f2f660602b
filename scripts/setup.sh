#!/usr/bin/env bash
# Makes the environment $1 (default .venv) with ecofem and all it needs. A second run costs nothing.
#   BUILD           mpich or openmpi, for the FEniCS project's DOLFINx from conda-forge; or binary, for the wheel.
#                   By default an existing environment keeps its build, and a new one gets mpich if it can.
#   TOOLS           further tools of constraints.txt to install, as `make lint` asks for
#   EXTRA_PACKAGES  further packages of Debian
set -euo pipefail
cd "$(dirname "$0")/.."
venv=$(realpath -ms "${1:-.venv}")

fail() {
    echo "error: $*" >&2
    exit 1
}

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

existing_build() {
    if [ -f "$venv/pyvenv.cfg" ]; then
        echo binary
    elif compgen -G "$venv/conda-meta/openmpi-*" >/dev/null; then
        echo openmpi
    elif [ -d "$venv/conda-meta" ]; then
        echo mpich
    fi
}

conda_tool() {
    local tool
    for tool in micromamba mamba conda; do
        command -v "$tool" && return
    done
    return 0
}

install_official() (
    [ -n "$tool" ] || fail "the build $build needs micromamba, mamba or conda on the PATH"
    folder=$(mktemp -d)
    trap 'rm -rf "$folder"' EXIT
    sed "s/^  - mpich$/  - $build/; /^name:/d" environment.yml >"$folder/environment.yml"
    # An update of the packages is rare, and one that was cut off leaves nothing to build on.
    if ! cmp -s "$folder/environment.yml" "$venv/.environment.yml"; then
        echo "Installing DOLFINx with $build from conda-forge into $venv. It downloads about 1 GB."
        if [ -f "$venv/.environment.yml" ] || [ -f "$venv.unfinished" ]; then rm -rf "$venv"; fi
        [ ! -e "$venv" ] || rmdir "$venv" || fail "make setup did not make $venv. Name another folder, as in VENV=env"
        touch "$venv.unfinished"
        # These keep out the channels of the user's own settings.
        export CONDA_CHANNELS=conda-forge MAMBA_CHANNELS=conda-forge CONDA_CHANNEL_PRIORITY=strict
        CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true "$tool" env create --quiet --prefix "$venv" --file "$folder/environment.yml"
        cp "$folder/environment.yml" "$venv/.environment.yml"
        rm "$venv.unfinished"
    fi
    cp scripts/activate.sh "$venv/bin/activate"
    "$venv/bin/python" -m pip install --quiet --root-user-action ignore --no-index --no-deps --no-build-isolation -e .
)

install_binary() {
    local python packages name
    python=$(find_python)
    # A compiler for forms and kernels, the libraries that gmsh links to, and rendering without a display.
    packages=(gcc libc6-dev git libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1
        libegl1 libgl1-mesa-dri libosmesa6)
    case $python in /usr/bin/*)
        name=$(basename "$(readlink -f "$python")")
        packages+=("$name-dev" "$name-venv") ;;
    esac
    install_system_packages "${packages[@]}"
    fits "$venv/bin/python" || "$python" -m venv ${existing:+--clear} "$venv"
    echo "Installing ecofem with the extra [binary] into $venv"
    "$venv/bin/python" -m pip install --quiet -c constraints.txt -e '.[binary,gis,posterior,sensitivity,tables,video,dev]'
}

existing=$(existing_build) tool=$(conda_tool)
build=${BUILD:-${existing:-${tool:+mpich}}}
if [ -z "$build" ]; then
    echo "No micromamba, mamba or conda is on the PATH, so the extra [binary] is used: a third party's build of DOLFINx."
    echo "For the FEniCS project's own, install Miniforge or micromamba (https://mamba.readthedocs.io), which needs no"
    echo "root. Then remove $venv, and run this again."
    build=binary
fi
[[ $build =~ ^(mpich|openmpi|binary)$ ]] || fail "BUILD is '$build', not mpich, openmpi or binary"
if [ "${existing:-$build}" != "$build" ] && [ ! -f "$venv.unfinished" ]; then
    fail "$venv holds the build $existing. Remove it, or name another folder, as in VENV=.venv-$build"
fi

wanted=$({ pwd; echo "$build"; cat pyproject.toml constraints.txt environment.yml scripts/{setup,activate}.sh; } | cksum)
if [ "$(cat "$venv/.ready" 2>/dev/null)" != "$wanted" ] || ! fits "$venv/bin/python"; then
    if [ "$build" = binary ]; then install_binary; else install_official; fi
    dirname ./*/__init__.py | xargs "$venv/bin/python" -m compileall -q
    echo "$wanted" >"$venv/.ready"
fi
# shellcheck disable=SC2086
[ -z "${EXTRA_PACKAGES:-}" ] || install_system_packages $EXTRA_PACKAGES
if [ -n "${TOOLS:-}" ]; then
    # shellcheck disable=SC2046
    "$venv/bin/python" -m pip install --quiet --root-user-action ignore $(grep -iE "^(${TOOLS// /|})==" constraints.txt)
fi
