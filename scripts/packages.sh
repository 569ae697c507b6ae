# shellcheck shell=bash disable=SC2154
# The part of scripts/setup that gets the system's packages, with root or without.

packages=(g++ cmake ninja-build ccache pkg-config python3-venv python3-dev openmpi-bin libopenmpi-dev
  "${libraries[@]}" catch2)
optional_packages=(dataset-fashion-mnist mold)

uses_apt() { [[ -z ${DINGO_NO_APT:-} ]] && command -v apt-get >/dev/null; }

not_installed() {
  local package
  for package; do
    dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
      echo "$package"
  done
}

known_to_apt() {
  local package
  for package; do
    [[ $(LC_ALL=C apt-cache policy "$package") != *Candidate:\ [0-9]* ]] || echo "$package"
  done
}

# Trying sudo without the right to it would ask for a password in vain.
may_be_root() {
  ((EUID == 0)) || sudo -n true 2>/dev/null ||
    { command -v sudo >/dev/null && [[ " $(id -nG) " =~ \ (sudo|admin|wheel)\  ]]; }
}

# A failure here is only advice: the libraries may come from elsewhere, and CMake has the last word.
install_packages() {
  uses_apt || return 0
  local needed optional apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  mapfile -t needed < <(not_installed "${packages[@]}")
  mapfile -t optional < <(not_installed "${optional_packages[@]}")
  if ((${#needed[@]} == 0)); then
    [[ -n $(known_to_apt "${optional[@]}") ]] || return 0
    # Nobody is asked for a password for the sake of an optional package.
    ((EUID == 0)) || sudo -n true 2>/dev/null || return 0
  fi
  may_be_root || return 0
  ((EUID == 0)) || apt=(sudo "${apt[@]}")
  say "Installing system packages: ${needed[*]} ${optional[*]}"
  "${apt[@]}" update || true
  mapfile -t optional < <(known_to_apt "${optional[@]}")
  "${apt[@]}" install -y --no-install-recommends "${needed[@]}" "${optional[@]}" >/dev/null ||
    say "That failed; going on without them"
}

# Whatever libraries apt could not install need no root to be unpacked.
unpack_libraries() {
  local prefix=$cache/libraries
  uses_apt && [[ -n $(not_installed "${libraries[@]}") ]] || return 0
  if [[ ! -d $prefix ]]; then
    "$root/scripts/unpack-libraries" "$prefix.partial" || return 0
    mv "$prefix.partial" "$prefix"
  fi
  export CMAKE_PREFIX_PATH=${CMAKE_PREFIX_PATH:+$CMAKE_PREFIX_PATH:}$prefix
}

say_what_remains() {
  local package remaining=()
  if ! uses_apt; then
    [[ -f $build/compile_commands.json ]] ||
      say "Install your system's equivalents of: ${packages[*]}"
    return 0
  fi
  for package in $(not_installed "${packages[@]}"); do
    [[ -d $cache/libraries && " ${libraries[*]} " == *" $package "* ]] || remaining+=("$package")
  done
  ((${#remaining[@]} > 0)) || return 0
  say "What remains needs root, or an equivalent from elsewhere: apt-get install ${remaining[*]}"
  say "Of the tools, the command needs only g++ and python3-venv. The Python package also needs" \
    "python3-dev, and the tests need Open MPI, catch2 and make"
}
