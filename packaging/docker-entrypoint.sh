#!/bin/sh
# The image's first process. It becomes the command that it is given, so that signals reach that.
set -eu

# Flags and a configuration file are for the server.
case ${1:-} in
  '' | -* | *.conf) set -- redis-server "$@" ;;
esac

case ${1##*/} in
  redis-server | redis-server-rs)
    # The data is for the server's user alone, unless the container has been given another umask.
    [ "$(umask)" != 0022 ] || umask 0077
    if [ "$(id -u)" = 0 ] && [ -z "${SKIP_DROP_PRIVS:-}" ]; then
      # A new bind mount belongs to root. It may hold other things too, so only the directory and the
      # data files change hands. A read-only one is no error.
      if [ -z "${SKIP_FIX_PERMS:-}" ] && [ "$PWD" != / ]; then
        for path in . ./*.rdb ./*.aof ./nodes.conf ./*/*.manifest; do
          case $path in
            *.manifest) [ ! -e "$path" ] || chown -hR redis:redis "${path%/*}" || true ;;
            *) [ ! -e "$path" ] || chown -h redis:redis "$path" || true ;;
          esac
        done
      fi
      exec setpriv --reuid redis --regid redis --clear-groups "$@"
    fi
    ;;
esac
exec "$@"
