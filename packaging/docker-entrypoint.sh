#!/bin/sh
# The image's first process. It becomes the command that it is given, so that signals reach that.
set -eu

as_redis='setpriv --reuid redis --regid redis --clear-groups'

# A read-only mount is no error.
give() {
  for path; do [ ! -e "$path" ] || chown -h redis:redis "$path" || true; done
}

# A new bind mount belongs to root. It may hold other things too, so only the server's own files change
# hands. The argument may name the configuration.
give_files() {
  case $1 in *.conf) $as_redis test -r "$1" || give "$1" ;; esac
  [ "$PWD" != / ] || return 0
  give . ./*.rdb ./*.aof ./nodes*.conf ./*.acl ./redis*.log ./appendonlydir
  for manifest in ./*/*.manifest; do
    set -- "${manifest%.manifest}".*.aof "${manifest%.manifest}".*.rdb
    [ ! -e "$1" ] || give "${manifest%/*}" "$manifest" "$@"
  done
}

# Flags and a configuration file are for the server.
case ${1:-} in
  '' | -* | *.conf) set -- redis-server "$@" ;;
esac

case ${1##*/} in
  redis-server | redis-server-rs)
    # The data is for the server's user alone, unless the container has been given another umask.
    [ "$(umask)" != 0022 ] || umask 0077
    # Without the capabilities for that, as under `cap_drop: [ALL]`, it stays who it is.
    if [ "$(id -u)" = 0 ] && [ -z "${SKIP_DROP_PRIVS:-}" ]; then
      if $as_redis true 2>/dev/null; then
        [ -n "${SKIP_FIX_PERMS:-}" ] || give_files "${2:-}"
        exec $as_redis "$@"
      fi
      echo "The server runs as root, because the container may not change its user." >&2 || true
    fi
    ;;
esac
exec "$@"
