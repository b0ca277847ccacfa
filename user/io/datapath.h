/*
 * How beacons get in and out on the mesh interfaces: by XDP where it attaches, else by a socket.
 * It follows the interfaces as they come and go, and tells the mesh.
 */
#pragma once

#include "api/api.h"
#include "io/loop.h"
#include "io/netlink.h"

/* From best to worst. */
enum datapath_mode {
	DATAPATH_NATIVE,
	DATAPATH_GENERIC,
	DATAPATH_SOCKET,
	DATAPATH_NONE,
};

struct datapath_settings {
	const char *const *interfaces;
	unsigned interface_count;
	enum datapath_mode best; /* the first to try */
	const char *pin_directory;
	struct sat_identity identity;
	uint32_t sat_capacity;
	void (*log)(const char *format, ...) PRINTF_LIKE(1);
};

struct datapath;

/* Falls back, with a warning, wherever it can. NULL on failure. */
struct datapath *datapath_open(const struct datapath_settings *settings, struct fault *fault);
/* After loop_free() and mesh_free(). */
void datapath_close(struct datapath *datapath);

struct sat *datapath_sat(const struct datapath *datapath);

/* Starts feeding beacons, news and neighbors' connections to the mesh. */
bool datapath_start(struct datapath *datapath, struct loop *loop, struct mesh *mesh,
                    struct fault *fault);

/* Looks at each interface again. False if the kernel could not say, and should be asked again. */
bool datapath_refresh(struct datapath *datapath, struct netlink *netlink, uint64_t now_us);

void datapath_multicast(struct datapath *datapath, unsigned interface, struct bytes beacon);

void datapath_describe(const struct datapath *datapath, unsigned index,
                       struct interface_report *report);

/* The worst mode among the interfaces, as /status names it. */
const char *datapath_name(const struct datapath *datapath);
