/* The parts of one gateway or origin, lowest first. Each holds pointers only to those before it. */
#pragma once

#include "cache/disk.h"
#include "mesh/mesh.h"
#include "peers/peers.h"

struct mesh {
	struct context context;
	struct holdings holdings;
	struct catalog catalog;
	struct cache cache;
	struct disk disk;
	struct links links;
	struct peers peers;
	struct searches *searches;
	struct calls *calls;
	struct coverages coverages;
	struct writes *writes;
	struct ledger *ledger;
	struct policies *policies;
};
