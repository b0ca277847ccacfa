#!/bin/bash
# Stands in for systemd on a test's machine: runs a unit's commands as its user, with its capabilities.
set -euo pipefail

setting() {
	sed -n "s/^$1=//p" "/usr/lib/systemd/system/$unit"
}

mount_unit() {
	local unit=$1

	mkdir -p "$(setting Where)"
	mountpoint -q "$(setting Where)" || mount -t "$(setting Type)" -o "$(setting Options)" "$(setting What)" "$(setting Where)"
}

start() {
	local user capabilities command

	user=$(setting User)
	capabilities=-all$(setting AmbientCapabilities | tr '[:upper:]' '[:lower:]' | sed 's/ *cap_/,+/g')
	[[ ! $(setting Wants) ]] || mount_unit "$(setting Wants)"
	[[ ! $(setting CacheDirectory) ]] || install -d -o "$user" "/var/cache/$(setting CacheDirectory)"
	sh -c "$(setting ExecStartPre | sed 's/^[-+]*//')"
	read -ra command <<<"$(setting ExecStart)"
	setsid setpriv --reuid "$user" --regid "$user" --init-groups --no-new-privs --bounding-set "$capabilities" \
		--inh-caps "$capabilities" --ambient-caps "$capabilities" "${command[@]}" >>"/run/$unit.log" 2>&1 </dev/null &
	echo $! >"/run/$unit.pid"
	sleep 0.5
}

stop() {
	kill "$(<"/run/$unit.pid")"
	tail --pid "$(<"/run/$unit.pid")" -s 0.1 -f /dev/null
}

case "$*" in
daemon-reload) ;;
"restart nginx") nginx ;;
"enable --now "*) unit=$3.service && start ;;
"try-restart "*)
	for unit in "${@:2}"; do
		[[ ! -e /run/$unit.pid ]] || { stop && start; }
	done
	;;
*) echo "systemctl: unexpected: $*" >&2 && exit 1 ;;
esac
