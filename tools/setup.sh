#!/bin/bash
# Installs the Debian packages that the named jobs need and that are missing, and says which.
# Usage: tools/setup.sh build|deb|demo|test|package|fresh|cross|qgis|pygeoapi|conformance|lint|layers|fuzz|bench|vm...
set -euo pipefail
cd "$(dirname "$0")/.."

build=(make gcc libc6-dev clang bpftool libbpf-dev liburing-dev libsodium-dev libsqlite3-dev
	libjson-c-dev libzstd-dev zlib1g-dev libmnl-dev libutf8proc-dev libqrencode-dev
	libgdal-dev libexpat1-dev)
namespaces=(iproute2 util-linux mount)
oracles=(python3-pytest python3-numpy python3-shapely python3-geographiclib)
pygeoapi=(pygeoapi==0.21.0 gunicorn==23.0.0 psycopg2-binary==2.9.10 GeoAlchemy2==0.17.1)
python_tools=()
python_libraries=()
promtool=
new_qgis=
npm_part=dependencies

# Debian 12 has llhttp only as the sources that Node.js is built from.
if [[ $(cut -d. -f1 /etc/debian_version 2>/dev/null) == 12 ]]; then
	build+=(node-llhttp)
else
	build+=(libllhttp-dev)
fi

# Node.js from elsewhere brings its own npm, and Debian's would conflict with it.
command -v npm >/dev/null || build+=(npm ca-certificates)

# MapLibre, and for lint the page's checkers, as the lock file pins them. No package's script is run.
fetch_from_npm() {
	local lock=user/web/package-lock.json omit=()

	! cmp -s $lock build/npm/all.done || return 0
	! cmp -s $lock build/npm/$npm_part.done || return 0
	echo "Installing from npm into build/npm: MapLibre GL JS$([[ $npm_part != all ]] || echo ', ESLint and TypeScript')"
	[[ $npm_part == all ]] || omit=(--omit=dev)
	mkdir -p build/npm
	rm -f build/npm/*.done
	cp user/web/package.json $lock build/npm
	(cd build/npm && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error "${omit[@]}" >/dev/null)
	cp $lock build/npm/$npm_part.done
	# A plain make must still be able to write there.
	[[ -z ${SUDO_UID:-} ]] || chown -hR "$SUDO_UID:${SUDO_GID:-}" build
}

packages=("${build[@]}")
for job; do
	case $job in
	build) ;;
	demo) packages+=("${namespaces[@]}" libtimezonemap-data jq curl) ;;
	test)
		packages+=("${namespaces[@]}" "${oracles[@]}" libcmocka-dev nftables gdal-bin python3-owslib
			python3-pytest-xdist libfaketime python3-nacl python3-zstandard postgresql-postgis
			postgresql-postgis-scripts libtimezonemap-data jq curl gpsd geographiclib-tools tilemaker git zbar-tools)
		packages+=(python3-venv)
		python_libraries+=(mapbox-vector-tile==2.2.0 protobuf==7.37.1 pyclipper==1.4.0)
		packages+=(libjs-leaflet) # for the last release, which the tests build
		;;
	lint)
		packages+=(clang-format clang-tidy shellcheck libcmocka-dev python3-venv)
		python_tools+=(ruff==0.17.8 mypy==2.5.0)
		npm_part=all
		;;
	layers) packages+=(binutils python3) ;;
	deb) packages+=(dpkg-dev) ;;
	package)
		packages+=("${namespaces[@]}" python3-pytest python3-pytest-xdist libtimezonemap-data systemd man-db
			chromium chromium-driver python3-selenium python3-pil nginx-light openssl curl nftables sqlite3
			gdal-bin)
		promtool=yes
		;;
	fresh) packages+=(debootstrap git util-linux) ;;
	cross)
		packages+=("${namespaces[@]}" python3-pytest qemu-user
			binutils-{aarch64-linux-gnu,arm-linux-gnueabihf,s390x-linux-gnu})
		;;
	conformance) packages+=(python3 libtimezonemap-data default-jre-headless maven) ;;
	fuzz) packages+=(libclang-rt-dev) ;;
	qgis)
		packages+=(python3-pytest python3-qgis qgis-providers)
		new_qgis=${CAIRN_QGIS:-build/qgis}
		;;
	bench)
		packages+=("${namespaces[@]}" python3-scipy python3-nacl python3-venv nginx-light gdal-bin
			redis-server postgresql-postgis postgresql-postgis-scripts)
		python_tools+=("${pygeoapi[@]}")
		;;
	pygeoapi)
		packages+=(python3-venv)
		python_tools+=("${pygeoapi[@]}")
		;;
	vm)
		packages+=("${namespaces[@]}" "${oracles[@]}" libcmocka-dev libtimezonemap-data python3-venv
			qemu-system-x86 busybox-static kmod udev cpio file xz-utils zstd iw babeld batctl)
		python_tools+=(virtme-ng==1.42)
		;;
	*)
		echo "setup: unknown job '$job'" >&2
		exit 2
		;;
	esac
done

if ! command -v dpkg-query >/dev/null; then
	echo "setup: this is not Debian; make sure of the equivalents of: ${packages[*]}" >&2
	! command -v npm >/dev/null || fetch_from_npm
	exit 0
fi

missing=()
for package in "${packages[@]}"; do
	[[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
		missing+=("$package")
done
if ((${#missing[@]})); then
	if ((EUID)); then
		echo "setup: these packages are missing; run this with sudo to install them: ${missing[*]}" >&2
		exit 1
	fi
	echo "Installing from Debian: ${missing[*]}"
	log=$(mktemp)
	trap 'rm -f "$log"' EXIT
	export DEBIAN_FRONTEND=noninteractive
	{ apt-get update && apt-get install -y --no-install-recommends "${missing[@]}"; } </dev/null >"$log" 2>&1 || {
		tail -n 30 "$log" >&2
		exit 1
	}
fi

fetch_from_npm

for tool in "${python_tools[@]}"; do
	[[ -e build/venv/$tool ]] && continue
	echo "Installing from PyPI into build/venv: $tool"
	[[ -x build/venv/bin/pip ]] || /usr/bin/python3 -m venv build/venv
	build/venv/bin/pip install --quiet --disable-pip-version-check "$tool"
	touch "build/venv/$tool"
done

# The tests run in Debian's Python, with this folder added to its path.
for library in "${python_libraries[@]}"; do
	[[ -e build/python/$library ]] && continue
	echo "Installing from PyPI into build/python: $library"
	[[ -x build/venv/bin/pip ]] || /usr/bin/python3 -m venv build/venv
	build/venv/bin/pip install --quiet --disable-pip-version-check --no-deps --upgrade \
		--target build/python "$library"
	touch "build/python/$library"
done

# Debian has it only in the server's package, which would start a service.
if [[ $promtool && ! -x build/promtool ]]; then
	echo "Unpacking from Debian into build: promtool"
	mkdir -p build
	cd build
	apt-get -qq download prometheus 2>/dev/null || { apt-get -qq update && apt-get -qq download prometheus; }
	dpkg-deb --fsys-tarfile prometheus_*.deb | tar -x --strip-components 3 ./usr/bin/promtool
	rm prometheus_*.deb
fi

if [[ $new_qgis && ! -d $new_qgis/share/qgis/python ]]; then
	if [[ -e $new_qgis ]] || ! command -v micromamba >/dev/null; then
		echo "setup: $new_qgis has no QGIS; to fetch one, that folder must be absent and micromamba installed." >&2
		echo "Or set CAIRN_QGIS to a conda environment that has QGIS 3.44." >&2
		exit 1
	fi
	echo "Installing from conda-forge into $new_qgis: QGIS 3.44"
	micromamba create --yes --quiet --prefix "$(realpath -m "$new_qgis")" \
		--override-channels --channel conda-forge qgis=3.44
fi
