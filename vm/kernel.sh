#!/bin/bash
# Prints the path of a kernel image, after unpacking it from Debian into build/vm if need be.
# Usage: vm/kernel.sh 6.1|6.12|RELEASE|FILE
set -euo pipefail
cd "$(dirname "$0")/.."
wanted=$1
PATH+=:/usr/sbin:/sbin

if [[ -f $wanted ]]; then
	realpath "$wanted"
	exit
fi

tree=$PWD/build/vm/$wanted
if [[ ! -d $tree ]]; then
	newest() {
		apt-cache pkgnames "linux-image-$wanted" |
			grep -E "^linux-image-${wanted//[.+]/.}(([.][0-9]+)(-[0-9]+|[+]deb[0-9]+)-amd64)?$" | sort -V | tail -n 1
	}
	apt-get update >/dev/null 2>&1 || true
	package=$(newest) || {
		echo "vm: Debian has no kernel '$wanted'; KERNEL takes a series such as 6.12, a release, or a file" >&2
		exit 2
	}
	echo "Unpacking $package into build/vm; it is not installed" >&2
	rm -rf "$tree.part"
	mkdir -p "$tree.part"
	(
		cd "$tree.part"
		apt-get -qq -o APT::Sandbox::User=root download "$package" >&2
		dpkg-deb -x ./*.deb .
		rm ./*.deb
		[[ -e lib ]] || ln -s usr/lib lib
		depmod -b . "${package#linux-image-}"
	)
	mv "$tree.part" "$tree"
fi
echo "$tree"/boot/vmlinuz-*
