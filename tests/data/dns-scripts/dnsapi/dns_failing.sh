# shellcheck shell=sh disable=SC2154
# A provider that refuses, and quotes the key as it does so.

dns_failing_add() {
  _err "an earlier complaint"
  _err "the key $Failing_Key has expired"
  _info "giving up"
  return 1
}

dns_failing_rm() { :; }
