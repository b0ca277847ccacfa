/* Calls from the inside. */
#pragma once

#include "mesh/calls.h"
#include "mesh/link.h"

struct calls {
	struct list all;
	unsigned count;
	uint32_t last_id;
	struct call_service *service;
	bool due;
};

void calls_run(struct mesh *mesh, uint64_t now_us);
void calls_link_gone(struct link *link);
void calls_free(struct mesh *mesh);

bool calls_take(struct link *link, struct reader *in, uint64_t now_us);
bool calls_take_return(struct link *link, struct reader *in, uint64_t now_us);
