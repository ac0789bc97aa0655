#!/usr/bin/env bash
# A release's version, architectures and file names. Its scripts source this from the repository's root.
# shellcheck disable=SC2034

version=$(sed -n '/^\[package\]/,/^\[/s/^version = "\(.*\)"$/\1/p' Cargo.toml)
architectures=(amd64 arm64)
# Where the files of a release are collected.
dist=${DIST:-${CARGO_TARGET_DIR:-target}/dist}

fail() {
  echo "error: $*" >&2
  exit 1
}

is_prerelease() {
  [[ $version == *-* ]]
}

# Sets arch (Docker's name), machine (the kernel's), target (Rust's) and name (of the released files).
choose_architecture() {
  arch=$1
  case $arch in
    amd64) machine=x86_64 ;;
    arm64) machine=aarch64 ;;
    *) fail "the architecture is \"$arch\"; give amd64 or arm64" ;;
  esac
  target=$machine-unknown-linux-gnu
  name=gangplank-$version-linux-$arch
}

is_native() {
  [ "$machine" = "$(uname -m)" ]
}

# Sets emulator to the words that go before a program of the chosen architecture.
choose_emulator() {
  emulator=()
  if ! is_native; then
    scripts/need "qemu-$machine=qemu-user" "/usr/$machine-linux-gnu/lib/libgcc_s.so.1=libgcc-s1-$arch-cross"
    emulator=("qemu-$machine" -L "/usr/$machine-linux-gnu")
  fi
}

# Prints "NAME VERSION" for each crate that these kinds of dependency lead to, on the chosen architecture.
crates() {
  cargo tree --quiet --locked --target "$target" --edges "$1" --prefix none |
    awk '$1 != "gangplank" { print $1, substr($2, 2) }' | LC_ALL=C sort --unique
}

# Those whose code is in the binary.
linked_crates() {
  crates normal,no-proc-macro
}
