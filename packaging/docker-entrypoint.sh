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
      # A new bind mount belongs to root. Only the server's own files change hands, so that a mount
      # that holds other things is safe, and a read-only one is no error.
      if [ -z "${SKIP_FIX_PERMS:-}" ]; then
        find /data \( -path /data -o -name '*.rdb' -o -name '*.aof' -o -name '*.manifest' \
          -o -name appendonlydir -o -name '*.conf' -o -name '*.acl' -o -name '*.log' \) \
          ! -user redis -exec chown --no-dereference redis:redis {} + || true
      fi
      exec setpriv --reuid redis --regid redis --clear-groups "$@"
    fi
    ;;
esac
exec "$@"
