# shellcheck shell=sh
# Takes the place of acme.sh in tests, and has none of its code.

_initpath() { :; }

_library_name() { echo "the stand-in"; }

# acme.sh too ends by acting on the shell's arguments, even when it is sourced.
"$@"
