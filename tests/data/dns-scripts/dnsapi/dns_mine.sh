# shellcheck shell=sh disable=SC2154
# A provider whose zone is a file for each name in /out, which it copies to Pebble's DNS server.
# Other files there tell the test what it was given.

dns_mine_add() {
  _info "adding $1"
  _debug value "$2"
  _debug2 value "$2"
  _secure_debug token "$Mine_Token"
  { env; _readaccountconf_mutable Mine_Token; _readdomainconf Mine_Copy; } >>"/out/$1.seen"
  printf %s "$Mine_Token" >"/out/$1.given"
  if command -v _library_name >/dev/null; then _library_name >"/out/$1.library"; fi
  _saveaccountconf_mutable Mine_Token "$Mine_Token"
  _savedomainconf Mine_Copy "$Mine_Token"
  echo "$2" >>"/out/$1.zone"
  mine_publish "$1"
}

dns_mine_rm() {
  printf %s "$(_readaccountconf_mutable Mine_Token)" >"/out/$1.account"
  printf %s "$(_readdomainconf Mine_Copy)" >"/out/$1.domain"
  sed -i "/^$2\$/d" "/out/$1.zone"
  mine_publish "$1"
}

mine_publish() {
  wget -q -O /dev/null --post-data "{\"host\": \"$1.\"}" http://pebble:8055/clear-txt || return
  while read -r text; do
    wget -q -O /dev/null --post-data "{\"host\": \"$1.\", \"value\": \"$text\"}" http://pebble:8055/set-txt || return
  done <"/out/$1.zone"
}
