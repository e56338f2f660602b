#!/usr/bin/env bash
# Builds the image with Docker, Podman or Buildah, whichever works first. Arguments go to the build.
#   ENGINE    docker, podman or buildah
#   IMAGE     the name to give it (default: ecofem)
#   BASE      the image to start from, or `debootstrap` to make one from Debian's packages
#   MAMBA     an image that holds /bin/micromamba (default: one made from this machine's, if it has one)
#   CERT      a certificate bundle for the downloads (Podman and Buildah)
set -euo pipefail
cd "$(dirname "$0")/.."
image=${IMAGE:-ecofem}
own_base=localhost/ecofem-base
own_mamba=localhost/ecofem-mamba

fail() {
    echo "error: $*" >&2
    exit 1
}

works() { "$1" info >/dev/null 2>&1; }

has_image() {
    if [ "$engine" = buildah ]; then buildah inspect --type image "$1"; else "$engine" image inspect "$1"; fi
} >/dev/null 2>&1

# Makes the image $2 from the folder $1.
import_folder() {
    if [ "$engine" = buildah ]; then
        container=$(buildah from scratch)
        buildah add --quiet "$container" "$1" /
        buildah commit --quiet --rm "$container" "$2"
    else
        tar -C "$1" -c . | "$engine" import - "$2"
    fi
}

make_mamba() (
    folder=$(mktemp -d)
    trap 'rm -rf "$folder"' EXIT
    install -D "$(command -v micromamba)" "$folder/bin/micromamba"
    import_folder "$folder" "$own_mamba"
)

make_base() (
    if [ "$(id -u)" -ne 0 ] || ! command -v debootstrap >/dev/null; then
        fail "making a base image needs root and debootstrap. Or set BASE to a Debian 13 image within reach"
    fi
    folder=$(mktemp -d)
    trap 'rm -rf --one-file-system "$folder"' EXIT
    debootstrap --variant=minbase trixie "$folder/root"
    rm -f "$folder"/root/var/cache/apt/archives/*.deb
    import_folder "$folder/root" "$own_base"
)

engine=
for candidate in ${ENGINE:-docker podman buildah}; do
    if [ "$candidate" = buildah ]; then
        # These two need neither a container runtime nor overlay mounts.
        export BUILDAH_ISOLATION=${BUILDAH_ISOLATION:-chroot} STORAGE_DRIVER=${STORAGE_DRIVER:-vfs}
    fi
    if works "$candidate"; then
        engine=$candidate
        break
    fi
done
[ -n "$engine" ] || fail "found no working ${ENGINE:-docker, podman or buildah}. Buildah needs no daemon: apt-get install buildah"

base=${BASE:-$(sed -n 's/^ARG BASE=//p' docker/Dockerfile)}
if [ -z "${BASE:-}" ] && ! has_image "$base"; then
    if has_image "$own_base"; then
        base=$own_base
    elif ! "$engine" pull "$base"; then
        echo "Cannot pull $base, so the base is made from Debian's packages."
        base=debootstrap
    fi
fi
if [ "$base" = debootstrap ]; then
    make_base
    base=$own_base
fi

options=(--file docker/Dockerfile --tag "$image" --build-arg "BASE=$base")
if [ -z "${MAMBA:-}" ] && [ "$(uname)" = Linux ] && command -v micromamba >/dev/null; then
    make_mamba
    MAMBA=$own_mamba
fi
[ -z "${MAMBA:-}" ] || options+=(--build-arg "MAMBA=$MAMBA")
cert=${CERT:-${PIP_CERT:-}}
if [ -n "$cert" ] && [ "$engine" != docker ]; then
    # At a path of its own, since installing ca-certificates rewrites the usual one.
    options+=(--volume "$(realpath "$cert"):/run/cert.pem:ro" --build-arg CERT=/run/cert.pem)
fi
echo "Building $image on $base with $engine"
"$engine" build "${options[@]}" "$@" .
