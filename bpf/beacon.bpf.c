// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The XDP program that takes beacons off the air, and the one through which user space edits. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "beacon_parser.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

#define MAP(name, kind, key_type, value_type, entries, flags)                                      \
	struct {                                                                                   \
		__uint(type, kind);                                                                \
		__type(key, key_type);                                                             \
		__type(value, value_type);                                                         \
		__uint(max_entries, entries);                                                      \
		__uint(map_flags, flags);                                                          \
	} name SEC(".maps")

/* A packet can interrupt a command on the same CPU, so each has working space of its own. */
enum {
	WORK_PACKET,
	WORK_COMMAND,
	WORK_COUNT
};

/* Enough to outwait another CPU's longest beacon, but not a sweep of the whole map. */
enum {
	LOCK_TRIES = 4096
};

MAP(cairn_sat, BPF_MAP_TYPE_HASH, struct node_key, struct sat_record, SAT_MAX_RECORDS, 0);
MAP(cairn_children, BPF_MAP_TYPE_LRU_HASH, struct node_key, struct sat_children,
    SAT_PARENTS(SAT_MAX_RECORDS), 0);
MAP(cairn_peers, BPF_MAP_TYPE_HASH, struct peer_key, struct peer, MAX_NEIGHBORS, 0);
MAP(cairn_cache, BPF_MAP_TYPE_HASH, struct node_key, struct holding, SAT_HOLDINGS(SAT_MAX_RECORDS),
    0);
MAP(cairn_stats, BPF_MAP_TYPE_ARRAY, __u32, struct sat_stats, 1, BPF_F_MMAPABLE);
MAP(cairn_state, BPF_MAP_TYPE_ARRAY, __u32, struct sat_state, 1, 0);
MAP(cairn_work, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct sat_work, WORK_COUNT, 0);

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 64 * KIB);
} cairn_news SEC(".maps");

SHARED_INLINE void *host_map(enum sat_map map)
{
	if (map == MAP_RECORDS)
		return &cairn_sat;
	return map == MAP_CHILDREN ? (void *)&cairn_children : &cairn_peers;
}

SHARED_INLINE void *host_find(struct sat_run *run, enum sat_map map, const void *key)
{
	return bpf_map_lookup_elem(host_map(map), key);
}

SHARED_INLINE void *host_add(struct sat_run *run, enum sat_map map, const void *key,
                             const void *value)
{
	bpf_map_update_elem(host_map(map), key, value, BPF_NOEXIST);
	return host_find(run, map, key);
}

SHARED_INLINE void host_remove(struct sat_run *run, enum sat_map map, const void *key)
{
	bpf_map_delete_elem(host_map(map), key);
}

SHARED_INLINE void host_each_record(struct sat_run *run, sat_record_fn *function)
{
	bpf_for_each_map_elem(&cairn_sat, function, run, 0);
}

SHARED_INLINE void host_each_peer(struct sat_run *run, sat_peer_fn *function)
{
	bpf_for_each_map_elem(&cairn_peers, function, run, 0);
}

SHARED_INLINE void host_loop(struct sat_run *run, __u32 count, sat_loop_fn *function)
{
	bpf_loop(count, function, run, 0);
}

SHARED_INLINE void host_tell(struct sat_run *run, struct sat_news *news)
{
	bpf_ringbuf_output(&cairn_news, news, sizeof(*news), 0);
}

SHARED_INLINE void host_count(__u64 *counter)
{
	__sync_fetch_and_add(counter, 1);
}

static long lock_is_free(__u32 index, struct sat_run *run)
{
	return !*(volatile __u64 *)&run->state->lock;
}

/* bpf_spin_lock allows no helper calls while it is held. A beacon that loses here is repaired. */
SHARED_INLINE int host_lock(struct sat_run *run)
{
	host_loop(run, LOCK_TRIES, lock_is_free);
	return !__sync_val_compare_and_swap(&run->state->lock, 0, 1);
}

SHARED_INLINE void host_unlock(struct sat_run *run)
{
	__sync_lock_test_and_set(&run->state->lock, 0);
}

SHARED_INLINE int run_prepare(struct sat_run *run, __u32 work)
{
	__u32 first = 0;

	run->work = bpf_map_lookup_elem(&cairn_work, &work);
	run->state = bpf_map_lookup_elem(&cairn_state, &first);
	run->stats = bpf_map_lookup_elem(&cairn_stats, &first);
	run->now_ns = bpf_ktime_get_ns();
	return run->work && run->state && run->stats;
}

struct headers {
	struct ethhdr ethernet;
	struct ipv6hdr ip;
	struct udphdr udp;
} __attribute__((packed));

SHARED_INLINE int is_for_mesh_port(const struct headers *headers)
{
	return headers->ethernet.h_proto == bpf_htons(ETH_P_IPV6) && headers->ip.version == 6 &&
	       headers->ip.nexthdr == IPPROTO_UDP && headers->udp.dest == bpf_htons(MESH_PORT) &&
	       (headers->ip.saddr.in6_u.u6_addr16[0] & bpf_htons(0xffc0)) == bpf_htons(0xfe80);
}

/* Returns the size of the payload; 0 if it cannot be a beacon or the packet was cut short. */
SHARED_INLINE __u32 load_payload(struct xdp_md *packet, __u64 udp_length, __u8 *body)
{
	__u64 size = udp_length - sizeof(struct udphdr);

	OPAQUE(size);
	if (size > BEACON_MAX_BYTES)
		return 0;
	OPAQUE(size);
	if (size < BEACON_HEADER_BYTES ||
	    bpf_xdp_load_bytes(packet, sizeof(struct headers), body, (__u32)size))
		return 0;
	return (__u32)size;
}

SEC("xdp")
int cairn_beacon(struct xdp_md *packet)
{
	const struct headers *headers = (void *)(long)packet->data;
	struct sat_run run = { 0 };
	struct sat_command *command;

	if ((void *)(headers + 1) > (void *)(long)packet->data_end || !is_for_mesh_port(headers) ||
	    !run_prepare(&run, WORK_PACKET))
		return XDP_PASS;
	command = &run.work->command;
	command->from.ifindex = packet->ingress_ifindex;
	__builtin_memcpy(command->from.address, &headers->ip.saddr, sizeof(command->from.address));
	command->size = load_payload(packet, bpf_ntohs(headers->udp.len), command->body);
	sat_execute(&run, SAT_DATAGRAM);
	return XDP_DROP;
}

/* Never attached. User space runs it with a struct sat_command as the packet. */
SEC("xdp")
int cairn_command(struct xdp_md *packet)
{
	struct sat_run run = { 0 };

	if (!run_prepare(&run, WORK_COMMAND) ||
	    bpf_xdp_load_bytes(packet, 0, &run.work->command, sizeof(struct sat_command)))
		return SAT_REFUSED;
	return (int)sat_execute(&run, run.work->command.operation);
}
