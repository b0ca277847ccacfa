/* The command line of a gateway. */
#pragma once

#include "cli/daemon.h"
#include "io/datapath.h"

struct gateway_options {
	struct mesh_settings settings; /* with no mesh key or boot id yet */
	struct daemon_options daemon;
	const char *pin_directory;
	uint32_t sat_capacity;
	struct texts interfaces;
	struct endpoint origins[MAX_UPLINKS], http;
	enum datapath_mode datapath;
	struct hosting hosting;
	const char *gpsd_name;
	struct endpoint gpsd;
	bool has_position;
	struct point position;
};

/* Exits after --help, and on wrong usage. */
void gateway_options_parse(struct gateway_options *options, int argc, char **argv);

/*
 * gateway.c: runs a gateway for a few seconds, apart from its store, saved cache, pins and HTTP
 * port, and writes its /status.
 */
bool gateway_try(const struct gateway_options *options, struct buffer *status, struct fault *fault);
