#!/usr/bin/env bash
# Builds the Dockerfile and runs the image where there is no container engine. Needs root, buildah,
# debootstrap, iproute2, curl and about 10 GB of scratch space.
# The base image is a stand-in: Debian with its own Python.
#
#   tests/server/build_image.sh [further options for `buildah bud`]
#
# ROOTFS names a stand-in made earlier, for example one that carries your pip configuration.
set -euo pipefail
cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
server=
network=
clean_up() {
    for process in $server $network; do kill "$process" && wait "$process" || true; done
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT
buildah=(buildah --root "$scratch/storage" --runroot "$scratch/run" --storage-driver vfs)

if [ -z "${ROOTFS:-}" ]; then
    ROOTFS=$scratch/rootfs
    debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$ROOTFS"
    rm -r "$ROOTFS"/var/cache/apt/archives/*.deb "${ROOTFS:?}"/var/lib/apt/lists/*
    # Behind a proxy with an authority of its own, pip must trust what this machine trusts.
    cp "${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}" "$ROOTFS/etc/ssl/certs/ca-certificates.crt"
    printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$ROOTFS/etc/pip.conf"
fi
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$ROOTFS" /
"${buildah[@]}" commit --quiet --rm "$base" stand-in
"${buildah[@]}" bud --isolation chroot --pull-never --format docker --build-arg BASE=stand-in --tag fusdash "$@" .

container=$("${buildah[@]}" from --pull-never fusdash)
# A chroot would share this machine's network, so the container gets one with nothing but loopback.
unshare --net sleep infinity &
network=$!
until [ "$(readlink /proc/$network/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; do sleep 0.1; done
inside=(nsenter --target "$network" --net)
"${inside[@]}" ip link set lo up
run=("${inside[@]}" "${buildah[@]}" run --isolation chroot "$container" --)
stored() { "${buildah[@]}" inspect --type image --format "{{range .Docker.Config.$1}}{{println .}}{{end}}" fusdash; }
mapfile -t command < <(stored Cmd | grep .)
mapfile -t health_check < <(stored Healthcheck.Test | grep . | tail -n +2)
check() { echo "check: $1"; "${@:2}" || { echo "FAILED: $1"; exit 1; }; }
fails() { ! "$@" 2>/dev/null; }
eventually() { for _ in $(seq 300); do "$@" 2>/dev/null && return; sleep 2; done; false; }
url=http://127.0.0.1:8050
status() { "${inside[@]}" curl --silent --noproxy '*' --output /dev/null --write-out '%{http_code}' "$@"; }

check "the image does not run as root" test "$("${run[@]}" id -u)" = 10001
check "the health check fails without a server" fails "${run[@]}" "${health_check[@]}"
"${run[@]}" "${command[@]}" --demo &
server=$!
check "the health check passes" eventually "${run[@]}" "${health_check[@]}"
check "a stranger is kept out" test "$(status $url/_dash-layout)" = 401
password=$(head -c 12 /dev/urandom | base64)
echo "$password" | "${run[@]}" fusdash user add ada
status --cookie-jar "$scratch/cookies" --data username=ada --data-urlencode "password=$password" $url/login >/dev/null
check "a user gets in" test "$(status --cookie "$scratch/cookies" $url/_dash-layout)" = 200
check "the assets are served" test "$(status $url/assets/upload.js)" = 200
check "a queued job stores a demo on the volume" \
    eventually "${run[@]}" sh -c 'find /data/recordings -name data.npy | grep -q .'
"${run[@]}" fusdash simulate pdi demo.npz
check "a method runs" "${run[@]}" fusdash run ica demo.npz --out result
check "the trimmed packages load, unpack and draw" "${run[@]}" python -c "$(cat tests/server/use_packages.py)"
check "bytecode is kept" "${run[@]}" sh -c 'find /tmp/bytecode -name "*.pyc" | grep -q .'
kill "$server"
wait "$server" || true # buildah calls this end an error.
server=
"${buildah[@]}" images
echo "The image works."
