#!/bin/bash
# What runs inside the VM. vm/run.sh starts it, with no arguments as the login shell.
set -euo pipefail
cd "$(dirname "$0")/.."
mode=${1:-shell}
export CAIRN_BUILD=${2:-build} CAIRN_PATIENCE=90 CI=true PYTHONPATH=tools:vm PYTHONDONTWRITEBYTECODE=1
export PATH=$PWD/$CAIRN_BUILD:/usr/sbin:/usr/bin:/sbin:/bin

echo "vm: Linux $(uname -r)"
modprobe -a mac80211_hwsim batman-adv sch_netem veth nf_tables
mountpoint -q /sys/kernel/debug || mount -t debugfs debugfs /sys/kernel/debug

if [[ $mode == shell ]]; then
	exec python3 vm/shell.py
fi
"$CAIRN_BUILD/tests/unit/test_datapath"
read -ra arguments <<<"${3:-}"
python3 -m pytest -v -o cache_dir=/tmp/pytest --tb=short --durations=0 --durations-min=5 tests/vm "${arguments[@]}"
echo "vm: passed on Linux $(uname -r)"
