#!/bin/bash
# Unpacks Debian's libraries for another architecture into a directory, and installs nothing.
# Usage: tools/sysroot.sh ARCHITECTURE DIRECTORY
set -euo pipefail
mkdir -p "$2"/apt/{lists,archives}/partial
root=$(realpath "$2")
touch "$root/apt/status"
apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures::=$1" -o "Dir::State=$root/apt"
	-o "Dir::State::status=$root/apt/status" -o "Dir::Cache=$root/apt" -o APT::Sandbox::User="$(id -un)")
"${apt[@]}" update
"${apt[@]}" install -y --download-only --no-install-recommends libc6-dev "libgcc-$(gcc -dumpversion)-dev" \
	libbpf-dev liburing-dev libsodium-dev libsqlite3-dev libjson-c-dev libzstd-dev zlib1g-dev \
	libmnl-dev libutf8proc-dev libcmocka-dev
for package in "$root"/apt/archives/*.deb; do
	dpkg-deb -x "$package" "$root"
done
find "$root" -type l -lname '/*' | while read -r link; do
	ln -sfnr "$root$(readlink "$link")" "$link"
done
rm -rf "$root/apt"
touch "$root/ready"
