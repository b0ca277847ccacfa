/* The command line of a gateway. */
#pragma once

#include "cli/hosting.h"
#include "io/datapath.h"

struct gateway_options {
	struct mesh_settings settings; /* with no mesh key or boot id yet */
	const char *key_path, *pin_directory, *state_directory;
	uint64_t save_interval_us;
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
