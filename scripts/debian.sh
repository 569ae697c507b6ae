# shellcheck shell=bash
# Sourced after common.sh by the scripts that test in a Debian root: a system of its own in a folder.

((EUID == 0)) || die 2 "only root can enter a Debian root"
roots=$(realpath -m "${DINGO_ROOTS:-/var/tmp/dingo-roots}")

debian_mirror() {
  # shellcheck disable=SC2016
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p
}

# use_system NAME RELEASE: sets `system` to that root's folder, and makes it if it is not there.
use_system() {
  local mirror file
  system=$roots/$1
  # debootstrap removes its own folder once it has finished.
  if [[ ! -f $system/etc/debian_version || -d $system/debootstrap ]]; then
    command -v debootstrap >/dev/null || die 2 "this needs debootstrap: apt-get install debootstrap"
    mirror=${DINGO_DEBIAN_MIRROR:-$(debian_mirror)}
    [[ -n $mirror ]] ||
      die 2 "apt knows no Debian mirror here; run apt-get update, or set DINGO_DEBIAN_MIRROR"
    say "Making a root of Debian $2 in $system"
    mkdir -p "$roots"
    unshare --mount debootstrap --variant=minbase "$2" "$system" "$mirror" >/dev/null
  fi
  # pip reaches its index from within as it does from here.
  for file in hosts resolv.conf pip.conf; do
    [[ ! -f /etc/$file ]] || cp "/etc/$file" "$system/etc/"
  done
  cp "${PIP_CERT:-/etc/ssl/certs/ca-certificates.crt}" "$system/etc/outer-certificates.crt"
}

# inside [--offline] USER COMMAND: runs a line of bash in the user's home folder. Its mounts and
# processes end with it, so the root can always be deleted. Offline, there is only the loopback.
inside() {
  local spaces=(--mount --pid --fork --kill-child) prepare=true home=/root passed
  if [[ $1 == --offline ]]; then
    spaces+=(--net) prepare="ip link set lo up"
    shift
  fi
  [[ $1 == root ]] || home=/home/$1
  mapfile -t passed < <(env | grep -E '^(PIP_INDEX_URL|CMAKE_BUILD_PARALLEL_LEVEL|(https?|no)_proxy)=')
  # shellcheck disable=SC2016
  unshare "${spaces[@]}" bash -ec "$prepare"'
    mount -t proc proc "$0/proc"
    mount --rbind /dev "$0/dev"
    mount -t tmpfs tmpfs "$0/dev/shm"
    mount -t sysfs -o ro sysfs "$0/sys"
    "$@"' "$system" chroot --userspec "$1:$1" "$system" \
    env --ignore-environment --chdir "$home" HOME="$home" LANG=C.UTF-8 \
    PATH=/usr/sbin:/usr/bin:/sbin:/bin {PIP_CERT,SSL_CERT_FILE}=/etc/outer-certificates.crt \
    "${passed[@]}" bash -euo pipefail -c "$2"
}

# Puts the tracked files, as they are now, in /dingo. Only those that changed will be compiled again.
copy_source() {
  local commit
  commit=$(git -C "$root" stash create)
  [[ -d $system/dingo ]] || git init --quiet --initial-branch main "$system/dingo"
  git -C "$system/dingo" fetch --quiet "$root" "${commit:-HEAD}"
  git -C "$system/dingo" reset --quiet --hard FETCH_HEAD
}
