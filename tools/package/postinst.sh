#!/bin/sh
# Nothing starts by itself, since there are no keys yet. An upgrade restarts what was running.
set -e
[ "$1" = configure ] || exit 0
getent passwd cairn >/dev/null ||
	useradd --system --user-group --home-dir /var/lib/cairn --shell /usr/sbin/nologin cairn
install -d -o cairn -g cairn /var/lib/cairn
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	systemctl try-restart cairn-origin.service cairn-gateway.service
fi
