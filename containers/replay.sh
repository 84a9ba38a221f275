#!/usr/bin/env bash
# Try Dockerfile.slim where no Docker engine runs: carry out its instructions in a debootstrap root, then start its
# entry point there, with the current folder mounted on /data. Needs root and Debian's package debootstrap.
#
# usage: [RANKS=N] [MIRROR=URL] containers/replay.sh ROOT [ARGUMENT...]
#
# The arguments go to the entry point, as with `docker run`. A ROOT from an earlier replay is used again.
set -euo pipefail

fail() {
    echo "$1" >&2
    exit 2
}

(($#)) || fail "usage: $0 ROOT [ARGUMENT...]"
((EUID == 0)) || fail "debootstrap and chroot need root."
command -v debootstrap >/dev/null || fail "debootstrap is missing: apt-get install debootstrap"

project=$(realpath "$(dirname "$0")/..")
root=$(realpath -m "$1")
shift
[[ -f $root/.replay || -z $(ls -A "$root" 2>/dev/null) ]] || fail "$root holds other files. Name a new folder."

workdir=/
path=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
entrypoint=()

# The root reaches the network as this machine does.
bundle=${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}
environment=(HOME=/root PIP_CERT=/etc/host-certificates.crt)
for name in http_proxy https_proxy no_proxy PIP_INDEX_URL RANKS; do
    [[ ${!name:-} ]] && environment+=("$name=${!name}")
done

# Run a command in the root. The mounts belong to a namespace of their own, and end with the command.
inside() {
    unshare --mount bash -ec '
        mount -t proc proc "$0/proc"
        mount --rbind /dev "$0/dev"
        mount --rbind /sys "$0/sys"
        mount --bind "$PWD" "$0/data"
        exec chroot "$0" "$@"' "$root" env -i -C "$workdir" "PATH=$path" "${environment[@]}" "$@"
}

bootstrap() {
    [[ -f $root/.replay ]] || debootstrap --variant=minbase "$1" "$root" ${MIRROR:+"$MIRROR"}
    touch "$root/.replay"
    mkdir -p "$root/data"
    cp /etc/hosts /etc/resolv.conf "$root/etc/"
    cp "$bundle" "$root/etc/host-certificates.crt"
}

copy() {
    local target=$root$workdir/${*: -1} source
    for source in "${@:1:$#-1}"; do
        if [[ -d $project/$source ]]; then
            rm -rf "$target"
            cp -rT "$project/$source" "$target"
        else
            cp "$project/$source" "$target"
        fi
    done
}

# Without -r, `read` joins the lines that end in a backslash.
while read -u 3 instruction rest; do
    [[ $instruction && $instruction != \#* ]] || continue
    echo "==> $instruction $rest" >&2
    case "$instruction $rest" in
    "FROM debian:"*-slim) suite=${rest#debian:} && bootstrap "${suite%-slim}" ;;
    "ENV PATH="*) rest=${rest#PATH=} && path=${rest/\$PATH/$path} ;;
    "WORKDIR /"*) workdir=$rest && mkdir -p "$root$workdir" ;;
    "COPY "*) read -ra words <<<"$rest" && copy "${words[@]}" ;;
    "RUN "*) inside sh -c "$rest" ;;
    "ENTRYPOINT ["*) read -ra entrypoint <<<"$(tr -d '[]",' <<<"$rest")" ;;
    *) fail "This instruction cannot be replayed." ;;
    esac
done 3<"$project/containers/Dockerfile.slim"

inside "${entrypoint[@]}" "$@"
