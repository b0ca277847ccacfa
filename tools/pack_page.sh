#!/bin/bash
# Compresses the map page's files into FOLDER, and lists them in its page_files.h for routes/web.c.
# Usage: tools/pack_page.sh FOLDER MAPLIBRE_DIST
set -euo pipefail
export LC_ALL=C
out=$1
library=("$2"/maplibre-gl-csp{,-worker}.js)

if [[ -e ${library[0]} ]]; then
	html=user/web/map.html
	files=(user/web/*.css user/web/*.js "${library[@]}")
else
	echo "MapLibre is missing, so /map will have no map; 'tools/setup.sh build' fetches it." >&2
	html=user/web/absent.html
	files=()
fi
hash=$(cat $html "${files[@]}" | sha256sum | cut -c 1-12)

mkdir -p "$out/page"
sed "s/@HASH@/$hash/g" $html | gzip -9n >"$out/page/map.html.gz"
{
	printf '#define PAGE_FILES(FILE) FILE(page_html, "page/map.html.gz", "/map", TYPE_HTML)'
	for file in "${files[@]}"; do
		name=${file##*/}
		type=${name##*.}
		sed '/^\/\/# sourceMappingURL=/d' "$file" | gzip -9n >"$out/page/$name.gz"
		printf ' \\\n\tFILE(page_%s, "page/%s.gz", "/map/%s/%s", TYPE_%s)' \
			"${name//[.-]/_}" "$name" "$hash" "$name" "${type^^}"
	done
	echo
} >"$out/page_files.h"
