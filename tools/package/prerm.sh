#!/bin/sh
# Stores, keys and the user stay, even on a purge: a store's key cannot be made again.
set -e
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
	systemctl disable --now cairn-origin.service cairn-gateway.service
	systemctl stop run-cairn-bpf.mount
fi
