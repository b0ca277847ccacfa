#!/bin/bash
# Four gateways and an origin in network namespaces, serving the GeoNames cities.
#
#   origin ==256 kbit/s== gateway 1 --+-- gateway 2
#                                     +-- gateway 3
#                                     +-- gateway 4
#
# With KEEP=1 it stays up until Ctrl-C, and gateway 4 can be reached from this machine.
set -euo pipefail
cd "$(dirname "$0")/.."

cairn=$PWD/${CAIRN_BUILD:-build}/cairn
cities=/usr/share/libtimezonemap/ui/cities15000.txt
columns=id,name,ascii_name,other_names,latitude,longitude,class,code,country,other_countries
columns+=,admin1,admin2,admin3,admin4,population,elevation,ground,time_zone,modified
prefix=cairn-demo-$$
origin_address=10.74.0.1
outside_url=http://198.18.74.4:7462
PATH+=:/usr/sbin:/sbin

if ((EUID)); then
	echo "The demo makes network namespaces and loads XDP, so it needs root: sudo make demo" >&2
	exit 1
fi

work=$(mktemp -d)
namespaces=()
processes=()

clean_up() {
	trap '' INT TERM HUP PIPE
	set +e
	((${#processes[@]})) && kill "${processes[@]}" 2>/dev/null
	wait
	for namespace in "${namespaces[@]}"; do
		ip netns delete "$namespace" 2>/dev/null
	done
	mountpoint -q "$work/bpf" && umount "$work/bpf"
	rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM HUP PIPE

on() {
	nsenter --net="/run/netns/$prefix-$1" "${@:2}"
}

start() {
	nsenter --net="/run/netns/$prefix-$1" "$cairn" "${@:2}" --mesh-key "$work/mesh.key" 2>"$work/$1.log" &
	processes+=($!)
}

# Waits until a jq filter is true of a gateway's status.
await() {
	for _ in {1..600}; do
		[[ $(on "$1" "$cairn" status --json 2>/dev/null | jq "$2") == true ]] && return
		sleep 0.1
	done
	echo "gateway $1 never reached: $2" >&2
	cat "$work/$1.log" >&2
	return 1
}

make_network() {
	for name in origin air 1 2 3 4; do
		namespaces+=("$prefix-$name")
		ip netns add "$prefix-$name"
		on "$name" ip link set lo up
		on "$name" tee /proc/sys/net/ipv6/conf/default/accept_dad <<<0 >/dev/null
	done
	on air ip link add air up type bridge mcast_snooping 0
	for number in 1 2 3 4; do
		on air ip link add "to$number" up master air type veth peer name mesh0 netns "$prefix-$number"
		on "$number" ip link set mesh0 up
	done
	on origin ip link add uplink up type veth peer name uplink netns "$prefix-1"
	on 1 ip link set uplink up
	on origin ip address add "$origin_address/24" dev uplink
	on 1 ip address add 10.74.0.2/24 dev uplink
	for name in origin 1; do
		on "$name" tc qdisc add dev uplink root tbf rate 256kbit burst 2kb latency 2s
	done
	mkdir "$work/bpf"
	mount -t bpf bpf "$work/bpf"
}

start_mesh() {
	local trust flags
	"$cairn" keygen >"$work/mesh.key"
	trust=$("$cairn" pubkey --store "$work/maps.cairn")
	start origin origin --store "$work/maps.cairn" --http 127.0.0.1:7462
	for number in 1 2 3 4; do
		flags=(--trust "$trust" --mesh mesh0 --pin-dir "$work/bpf/$number" --state-dir "$work/$number")
		((number == 1)) && flags+=(--origin "$origin_address")
		((number == 4)) && flags+=(--http 0.0.0.0:7462)
		start "$number" gateway "${flags[@]}"
	done
	for number in 1 2 3 4; do
		await "$number" '.hops_to_origin != null and (.neighbors | length) == 3 and .layers != []'
	done
}

# Prints where a query's features came from, how long it took, and the first few names.
ask() {
	local started=${EPOCHREALTIME/[.,]/} page
	page=$(on "$1" "$cairn" query cities "${@:2}" --json 2>/dev/null) || (($? == 3))
	jq -r --arg ms $(((${EPOCHREALTIME/[.,]/} - started) / 1000)) '
		"   \(.numberReturned) cities in \($ms) ms: \(.cairn.from | "\(.local) local, \(.peers) from neighbors, \(.origin) from the origin")",
		if .cairn.complete then "   complete: \([.features[:4][].properties.name] | join(", ")), ..."
		else "   INCOMPLETE, and says so: \(.cairn.missing | length) boxes could not be seen" end' <<<"$page"
}

show_sat() {
	bpftool -j map dump pinned "$work/bpf/4/cairn_sat" | jq -r '
		def bits($count): . as $word | [range($count - 1; -1; -1) | ($word / pow(2; .) | floor) % 2] | join("");
		[.[].formatted] | sort_by(.key.node) |
		(.[-4:][] | "   node \(.key.node)  parent \(.value.parent)  signature \(.value.signature | bits(3))  held \(.value.held[:3])"),
		"   \(length) records: a signature bit for each neighbor that holds the node, and its mask of children"'
}

# Prints how the newest edit stands at a gateway.
show_edit() {
	on "$1" curl -s http://127.0.0.1:7462/edits | jq -r --arg at "$1" '.edits[0] | "   at gateway \($at), the edit by \(.author) is \(.state)"'
}

report() {
	local items=/collections/cities/items place='near=7.4,46.9&limit=1&partial=true' found
	# shellcheck disable=SC2016 # $at is a variable of jq
	found='.features[0] | "   \($at) shows \"\(.properties.name)\"\(if .pending then ", marked as pending" else "" end)"'
	on 4 curl -s -o /dev/null -w '   gateway 4 answers %{http_code}\n' "http://127.0.0.1:7462$items" -H "Authorization: Bearer $token" \
		-d '{"type":"Feature","geometry":{"type":"Point","coordinates":[7.4,46.9]},"properties":{"name":"Bridge down"}}'
	await 1 '.edits.pending == 1'
	on 1 curl -s "http://127.0.0.1:7462$items?$place" | jq -r --arg at "gateway 1" "$found"
	echo $'\n6. The uplink is back'
	on origin ip link set uplink up
	await 4 '.edits.pending == 0'
	on origin curl -s "http://127.0.0.1:7462$items?$place" | jq -r --arg at "the origin" "$found"
	show_edit 4
}

stay_up() {
	ip link add "cairn$$" up type veth peer name outside netns "$prefix-4"
	ip address add 198.18.74.1/24 dev "cairn$$"
	on 4 ip address add 198.18.74.4/24 dev outside
	on 4 ip link set outside up
	await 4 '.hops_to_origin != null'
	echo "
The mesh stays up until Ctrl-C. Try:
   $outside_url/collections/cities/items?near=24.94,60.17&limit=3
   build/cairn status --url $outside_url
   sudo bpftool map dump pinned $work/bpf/4/cairn_peers"
	wait
}

echo "Importing the GeoNames cities (geonames.org, CC BY 4.0)"
"$cairn" import "$cities" --store "$work/maps.cairn" --layer cities --columns "$columns" | sed -n '1s/^/   /p'
token=$("$cairn" token add ana --store "$work/maps.cairn")
make_network
start_mesh
echo "An origin, a 256 kbit/s uplink and four gateways are up; beacons come by $(on 4 "$cairn" status --json | jq -r .datapath)"

echo $'\n1. Cold: gateway 2 asks for the cities of Switzerland and its borders'
ask 2 --bbox 5.9,45.8,10.5,47.9 --limit 1000
await 3 '[.neighbors[].nodes] | add > 0'
echo $'\n2. Gateway 3 asks about the same area, with a query that nobody has made'
ask 3 --near 7.45,46.95 --limit 20
echo $'\n3. The uplink is cut. Gateway 4 asks about the same area'
on origin ip link set uplink down
ask 4 --bbox 6.5,46.2,9.5,47.6 --limit 1000
echo "   ... and, once the origin's silence has been noticed, about more than the mesh holds"
on 4 "$cairn" query cities --near 0,0 >/dev/null 2>&1 || (($? == 3))
ask 4 --bbox 4,44,12,49 --limit 1000
echo $'\n4. What XDP has learnt from the beacons at gateway 4 (bpftool map dump pinned .../cairn_sat)'
show_sat
echo $'\n5. Still with no uplink, someone at gateway 4 reports a bridge down'
report

if [[ -n ${KEEP:-} ]]; then
	stay_up
else
	echo $'\nDone; cleaning up. To leave it running: sudo make demo KEEP=1'
fi
