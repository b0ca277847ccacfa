/* What a gateway or origin has done since it started. */
#pragma once

#include <stdint.h>

struct mesh_counters {
	uint64_t help_asked, forwards_asked; /* remainder queries sent, relayed ones too */
	uint64_t remainders_served;
	uint64_t remainder_bytes_sent; /* asks, replies and their keep-alives, on any link */
	uint64_t shared_fetches;
	uint64_t timeouts;
	uint64_t rejected_items; /* items that did not match the hash in their parent */
	uint64_t bad_frames;
	uint64_t writes_applied, writes_refused; /* at an origin */
	uint64_t beacons_sent, beacon_bytes_sent;
	uint64_t repairs_asked, repair_bytes_received;
	uint64_t uplink_bytes_sent, uplink_bytes_received;
	uint64_t mesh_bytes_sent, mesh_bytes_received; /* on all other links */
};
