#!/bin/bash
# Installs or removes Cairn. The Makefile gives BUILD, DESTDIR, PREFIX, SYSCONFDIR and RUN.
# Usage: tools/package/install.sh install|uninstall
set -euo pipefail
action=$1
here=tools/package
prefix=$DESTDIR${PREFIX?}
read -ra cairn <<<"$RUN $BUILD/cairn"

# Takes the file from standard input.
put() {
	if [[ $action == install ]]; then
		install -D -m "$1" /dev/stdin "$2"
	else
		cat >/dev/null
		rm -f "$2"
	fi
}

filled() {
	sed -e "s|@BINDIR@|$PREFIX/bin|g" -e "s|@CONFDIR@|$SYSCONFDIR/cairn|g" "$here/$1"
}

man_page() {
	local name=$1 summary=$2 related=$3
	shift 3
	"${cairn[@]}" "$@" --help |
		awk -f $here/man.awk -v name="$name" -v summary="$summary" -v related="$related" \
			-v version="$("${cairn[@]}" --version | cut -d' ' -f2)" |
		put 644 "$prefix/share/man/man1/$name.1"
}

if [[ $action == install ]]; then
	for program in cairn cairn-import cairn-sim; do
		install -D "$BUILD/$program" "$prefix/bin/$program"
	done
	commands=$("${cairn[@]}" --help | grep '^  [a-z]')
	man_page cairn "a caching proxy for map data on mesh gateways" \
		"$(awk '{ printf "%scairn-%s(1)", (NR > 1 ? ", " : ""), $1 }' <<<"$commands")"
	while read -r command summary; do
		man_page "cairn-$command" "$summary" "cairn(1), and the manual in $PREFIX/share/doc/cairn" "$command"
	done <<<"$commands"
	install -D -m 644 -t "$prefix/share/doc/cairn" README.md LICENSE
	find docs -type f -exec install -D -m 644 {} "$prefix/share/doc/cairn/{}" \;
else
	rm -f "$prefix"/bin/cairn{,-import,-sim} "$prefix"/share/man/man1/cairn{,-*}.1
	rm -rf "$prefix/share/doc/cairn"
fi

for unit in cairn-gateway.service cairn-origin.service run-cairn-bpf.mount; do
	filled $unit | put 644 "$prefix/lib/systemd/system/$unit"
done
put 644 "$prefix/lib/sysusers.d/cairn.conf" <$here/cairn.sysusers
put 644 "$prefix/share/bash-completion/completions/cairn" <$here/completion.bash

# Settings that someone has changed are neither replaced nor removed.
for name in gateway.conf origin.conf; do
	file=$DESTDIR$SYSCONFDIR/cairn/$name
	if [[ ! -e $file ]] || filled $name | cmp -s - "$file"; then
		filled $name | put 644 "$file"
	fi
done
