#!/bin/bash
# Splits a staged installation into the packages cairn and cairn-import, beside it.
# Usage: tools/package/deb.sh STAGE
set -euo pipefail
umask 022
here=$(realpath tools/package)
cd "$1"
version=$(cairn/usr/bin/cairn --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)

for file in bin/cairn-import share/man/man1/cairn-import.1; do
	mkdir -p "cairn-import/usr/$(dirname $file)"
	mv cairn/usr/$file cairn-import/usr/$file
done
mkdir -p debian cairn{,-import}/DEBIAN cairn-import/usr/share/doc/cairn-import
touch debian/control # dpkg-shlibdeps wants one
cp cairn/usr/share/doc/cairn/LICENSE cairn-import/usr/share/doc/cairn-import/copyright
{
	cat cairn/usr/share/doc/cairn/LICENSE
	printf '\nThe program contains MapLibre GL JS:\n\n'
	cat "$here/../../build/npm/node_modules/maplibre-gl/LICENSE.txt"
	[[ ! -e /usr/share/doc/node-llhttp/copyright ]] ||
		{ printf '\nThe program contains llhttp:\n\n' && cat /usr/share/doc/node-llhttp/copyright; }
} >cairn/usr/share/doc/cairn/copyright
printf '/etc/cairn/%s.conf\n' gateway origin >cairn/DEBIAN/conffiles
install "$here/postinst.sh" cairn/DEBIAN/postinst
install "$here/prerm.sh" cairn/DEBIAN/prerm

package() {
	local name=$1 depends=$2 description=$3 libraries

	strip "$name"/usr/bin/*
	gzip -9n "$name"/usr/share/man/man1/*
	libraries=$(dpkg-shlibdeps -O --warnings=0 "$name"/usr/bin/* 2>shlibdeps.log) || { cat shlibdeps.log >&2 && false; }
	cat >"$name/DEBIAN/control" <<-END
		Package: $name
		Version: $version
		Architecture: $architecture
		Maintainer: Cairn <root@localhost>
		Section: net
		Priority: optional
		Installed-Size: $(du -sk "$name" | cut -f1)
		Depends: $depends, ${libraries#shlibs:Depends=}
		Description: $description
	END
	dpkg-deb --root-owner-group --build "$name" .. >/dev/null
	echo "Wrote ${name}_${version}_$architecture.deb"
}

package cairn passwd "caching proxy for map data on mesh gateways"
package cairn-import "cairn (= $version), libqrencode4" "importer of map data for a Cairn origin"
