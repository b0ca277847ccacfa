/* How an origin answers the calls that concern field edits. See edit/receipt.h. */
#pragma once

#include "search/calls.h"

struct edit_services {
	struct call_service deliver, roster, conflicts, losers;
};

struct backing;

/* The backing's mesh must be set. The services last until the mesh is freed. */
void edit_services_start(struct backing *backing);
