#include "io/xdp.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <sched.h>
#include <sodium.h>
#include <sys/mman.h>
#include <unistd.h>

#include "io/pins.h"

#ifdef __clang_analyzer__
/* The analyzer takes a function from a system header to free nothing. */
#define bpf_object__destroy_skeleton(skeleton) free(skeleton)
#endif
#include "beacon.skel.h"

struct xdp {
	struct sat sat;
	struct beacon_bpf *object;
	struct ring_buffer *news;
	struct pins pins;
	news_fn *take;
	void *context;
};

static struct beacon_bpf *object_of(struct sat *sat)
{
	return container_of(sat, struct xdp, sat)->object;
}

static enum sat_outcome execute(struct sat *sat, const struct sat_command *command, uint64_t now_us)
{
	struct bpf_test_run_opts run = { .sz = sizeof(run),
		                         .data_in = command,
		                         .data_size_in = sizeof(*command) };

	for (;; sched_yield()) {
		if (!bpf_prog_test_run_opts(bpf_program__fd(object_of(sat)->progs.cairn_command),
		                            &run)) {
			if (run.retval != SAT_BUSY)
				return run.retval == SAT_DONE ? SAT_DONE : SAT_REFUSED;
		} else if (errno != EINTR) {
			return SAT_REFUSED;
		}
	}
}

static bool look_up(const struct bpf_map *map, const void *key, void *value)
{
	return !bpf_map_lookup_elem(bpf_map__fd(map), key, value);
}

static bool read_record(struct sat *sat, struct node_key key, struct sat_record *record)
{
	return sat->stats->records && look_up(object_of(sat)->maps.cairn_sat, &key, record);
}

static bool read_children(struct sat *sat, struct node_key key, struct sat_children *children)
{
	return look_up(object_of(sat)->maps.cairn_children, &key, children);
}

static bool read_peer(struct sat *sat, const struct peer_key *key, struct peer *peer)
{
	return look_up(object_of(sat)->maps.cairn_peers, key, peer);
}

static void show_holding(struct sat *sat, struct node_key key, const struct holding *holding)
{
	int map = bpf_map__fd(object_of(sat)->maps.cairn_cache);

	if (holding)
		bpf_map_update_elem(map, &key, holding, BPF_ANY);
	else
		bpf_map_delete_elem(map, &key);
}

static int on_news(void *context, void *data, size_t size)
{
	struct xdp *xdp = context;
	struct sat_news news;

	if (size >= sizeof(news))
		xdp->take(xdp->context, memcpy(&news, data, sizeof(news)));
	return 0;
}

static bool connect_maps(struct xdp *xdp, const struct sat_identity *identity)
{
	void *stats = mmap(NULL, sizeof(struct sat_stats), PROT_READ | PROT_WRITE, MAP_SHARED,
	                   bpf_map__fd(xdp->object->maps.cairn_stats), 0);
	struct sat_state state = { .identity = *identity };
	int error;

	if (stats == MAP_FAILED)
		return false;
	xdp->sat = (struct sat){ execute,
		                 read_record,
		                 read_children,
		                 read_peer,
		                 show_holding,
		                 stats,
		                 bpf_map__max_entries(xdp->object->maps.cairn_sat) };
	error = bpf_map_update_elem(bpf_map__fd(xdp->object->maps.cairn_state), &(uint32_t){ 0 },
	                            &state, BPF_ANY);
	sodium_memzero(&state, sizeof(state));
	xdp->news = error ? NULL : ring_buffer__new(xdp_news_fd(xdp), on_news, xdp, NULL);
	return xdp->news;
}

static bool load(struct beacon_bpf *object, uint32_t capacity)
{
	return !bpf_map__set_max_entries(object->maps.cairn_sat, capacity) &&
	       !bpf_map__set_max_entries(object->maps.cairn_children, SAT_PARENTS(capacity)) &&
	       !bpf_map__set_max_entries(object->maps.cairn_cache, SAT_HOLDINGS(capacity)) &&
	       !beacon_bpf__load(object);
}

struct xdp *xdp_load(const struct sat_identity *identity, uint32_t capacity, struct fault *fault)
{
	struct xdp *xdp = calloc(1, sizeof(*xdp));

	/* libbpf's own words on a missing privilege blame the memory limit. */
	if (!getenv("CAIRN_BPF_DEBUG"))
		libbpf_set_print(NULL);
	if (xdp)
		xdp->object = beacon_bpf__open();
	if (xdp && xdp->object && load(xdp->object, capacity) && connect_maps(xdp, identity))
		return xdp;
	fault_set(
		fault, "cannot load the XDP program: %s; %s", strerror(errno),
		errno == EPERM || errno == EACCES
			? "run as root, or with CAP_BPF, CAP_NET_ADMIN and CAP_PERFMON"
			: "it needs Linux 6.1 or later with CONFIG_BPF_SYSCALL and CONFIG_BPF_JIT "
			  "(CAIRN_BPF_DEBUG=1 shows the kernel's log)");
	xdp_free(xdp);
	return NULL;
}

void xdp_free(struct xdp *xdp)
{
	if (!xdp)
		return;
	pins_remove(&xdp->pins);
	ring_buffer__free(xdp->news);
	if (xdp->sat.stats)
		munmap(xdp->sat.stats, sizeof(struct sat_stats));
	beacon_bpf__destroy(xdp->object);
	free(xdp);
}

struct sat *xdp_sat(struct xdp *xdp)
{
	return &xdp->sat;
}

int xdp_program(const struct xdp *xdp)
{
	return bpf_program__fd(xdp->object->progs.cairn_beacon);
}

int xdp_attach(struct xdp *xdp, uint32_t ifindex, bool native)
{
	struct bpf_link_create_opts options;

	/* libbpf insists that the padding be zero too. */
	memset(&options, 0, sizeof(options));
	options.sz = sizeof(options);
	options.flags = native ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE;
	return bpf_link_create(xdp_program(xdp), (int)ifindex, BPF_XDP, &options);
}

bool xdp_pin(struct xdp *xdp, const char *directory, struct fault *fault)
{
	const struct bpf_map *maps[] = { xdp->object->maps.cairn_sat, xdp->object->maps.cairn_peers,
		                         xdp->object->maps.cairn_cache,
		                         xdp->object->maps.cairn_stats };

	if (!pins_open(&xdp->pins, directory, fault))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(maps); i++)
		if (!pins_add(&xdp->pins, bpf_map__name(maps[i]), bpf_map__fd(maps[i]), fault))
			return false;
	return true;
}

int xdp_news_fd(const struct xdp *xdp)
{
	return bpf_map__fd(xdp->object->maps.cairn_news);
}

void xdp_take_news(struct xdp *xdp, news_fn *take, void *context)
{
	xdp->take = take;
	xdp->context = context;
	ring_buffer__consume(xdp->news);
}
