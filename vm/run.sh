#!/bin/bash
# Boots a kernel under virtme-ng, with no network, and runs the lab in it.
# Usage: vm/run.sh test|shell
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PWD/build/venv/bin:$PATH:/usr/sbin:/sbin

image=$(vm/kernel.sh "${KERNEL:-6.1}")
options=(--run "$image" --force-9p --cpus 2 --memory 2G --user root)
# Some cloud machines have a paravirtual /dev/kvm, under which an ordinary kernel never finishes booting.
{ [[ -w /dev/kvm ]] && grep -qwE 'vmx|svm' /proc/cpuinfo; } || options+=(--disable-kvm)
PYTHONPATH=tools:tests/e2e /usr/bin/python3 tests/vm/prepare.py

if [[ $1 == shell ]]; then
	exec vng "${options[@]}" --shell "$PWD/vm/guest.sh"
fi

# virtme-ng needs an open standard input, and garbles output that is not a pipe.
log=build/vm/last.log
guest=$(printf '%q ' vm/guest.sh test "${CAIRN_BUILD:-build}" "${TESTS:-}")
timeout --foreground 1200 vng "${options[@]}" --exec "$guest" </dev/null 2>&1 | tee "$log"
# A guest that never started can still leave a status of 0.
grep -q '^vm: passed' "$log"
