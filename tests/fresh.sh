#!/bin/bash
# Runs the README's two commands on a clone of HEAD, in a minimal Debian 12 made by debootstrap.
# It takes the mirror, apt's settings and the trusted certificates from this machine.
set -euo pipefail
cd "$(dirname "$0")/.."

# Hands the commands to the new root, in namespaces that take every mount and process with them.
if (($# == 0)); then
	root=$(mktemp -d /var/tmp/cairn-fresh-XXXXXX)
	trap 'rm -rf --one-file-system "$root"' EXIT
	unshare --mount --pid --fork --kill-child --mount-proc "$0" "$root"
	exit
fi

root=$1
chmod 755 "$root"
mount --bind "$root" "$root"
# shellcheck disable=SC2016
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Identifier: Packages' 'Codename: bookworm' | sed -n 1p)
echo "Making a minimal root"
debootstrap --variant=minbase --include=make,sudo,ca-certificates bookworm "$root" "$mirror" >/dev/null
cp -r /etc/apt/apt.conf.d "$root/etc/apt/"
cp /etc/hosts "$root/etc/"
cp "${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}" "$root/etc/trusted.crt"
echo cafile=/etc/trusted.crt >"$root/root/.npmrc"
printf '[global]\ncert = /etc/trusted.crt\n' >"$root/etc/pip.conf"
printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
git clone --quiet "file://$PWD" "$root/srv/cairn"
data=${CAIRN_TEST_DATA:-../shared/data}
[[ ! -d $data ]] || { mkdir -p "$root/srv/shared" && cp -r "$data" "$root/srv/shared/data"; }
for place in dev sys; do
	mount --rbind "/$place" "$root/$place"
done
mount -t proc proc "$root/proc"
commands=$(grep -m 2 '^sudo make' README.md)
cd "$root"
pivot_root . mnt
umount --lazy /mnt
cd /srv/cairn
exec env -u MAKEFLAGS -u MAKELEVEL bash -ex -c "$commands"
