/*
 * Work for the disk. The core fills in a job and submits it to the driver, which runs jobs in order
 * and off the event loop, and gives each back through mesh_on_disk(). A job owns all that it points
 * to, since another thread may be running it.
 */
#pragma once

#include "geo/grid.h"
#include "sat_maps.h"
#include "tree/head.h"
#include "tree/lineup.h"
#include "tree/walk.h"

enum disk_job_kind {
	DISK_READ,   /* walk `query` from `leads`, and return the `items` */
	DISK_FIND,   /* find the path key of the feature whose id is `data`, below `leads.at[0]` */
	DISK_WRITE,  /* store the records in `data`; see disk_put_item() */
	DISK_HEADS,  /* `data` lists the heads to keep; see disk_heads.c */
	DISK_REVIEW, /* replace the promises with `promises`, and the areas' record with `data` */
	DISK_GAPS,   /* return in `leads` some entries that `promises.at[0]` lacks */
	DISK_COVER, /* add to `held` the cells of `query.window` that a root in `leads` has whole */
	DISK_SCRUB, /* verify some blocks, from the one after `key` */
	DISK_COMMIT, /* make all that was written durable */

	/* Signed replies, each under `key`. `finding` is DISK_FOUND if it is read, pinned or
	 * listed. */
	DISK_GET_REPLY, /* return in `reply` what `signer` has signed for the request in `data` */
	DISK_PUT_REPLY, /* store `data`; with a `keeper`, pin it too, within `most_kept_bytes` */
	DISK_RELEASE,   /* remove all the pins of `keeper` */
	DISK_KEEPERS,   /* return the `keepers` */
};

enum {
	KEEPER_MAX_BYTES = 127,
	MAX_KEEPERS = 16384, /* in one list */
};

/* The replies that are pinned in one name. */
struct keeper_tally {
	char name[KEEPER_MAX_BYTES + 1];
	uint64_t replies, bytes;
};

/* What the disk holds of a promise. Bytes are those that it takes on the disk. */
struct kept_tally {
	uint64_t bytes, features;
	uint64_t gaps; /* entries that are missing */
	/* Estimates of the features below the gaps, and below those that lie wholly in the area. */
	double lacking, lacking_inside;
};

/* The items of one version whose boxes meet an area. The disk never evicts them. */
struct promise {
	uint32_t layer;
	uint8_t root_level;
	struct entry root;
	struct rect area; /* a window, as window_init() takes it */
	uint64_t layer_features;
	bool commits_when_whole;

	uint32_t area_serial; /* these two are for the caller alone */
	uint64_t version;

	struct kept_tally tally; /* the result of a review */
};

struct key_range {
	uint64_t first, last;
};

/* A change at the edge of what the disk holds; see holdings_set_stored(). */
struct stored_node {
	struct node_key key;
	struct holding holding;
	bool is_withdrawn;
	uint64_t features; /* held below it */
};

struct disk_status {
	uint64_t bytes;      /* in use */
	uint64_t room_bytes; /* the limit, or less if the file system is short of space */
	uint64_t kept_bytes; /* an estimate of those that promises and pinned replies take */
	uint64_t replies, reply_bytes, kept_reply_bytes;
	uint64_t evictions, damaged, commits, bytes_written;
	bool is_dirty;   /* something is not durable yet */
	char error[200]; /* empty unless writing fails */
};

enum disk_finding {
	DISK_UNSURE,
	DISK_FOUND,
	DISK_ABSENT,
};

struct disk_job {
	struct list member; /* the driver's */
	enum disk_job_kind kind;
	/* May be NULL. The job is freed afterward. */
	void (*on_done)(void *owner, struct disk_job *job, uint64_t now_us);
	void *owner;

	uint32_t layer;
	struct buffer data;
	struct query query;
	struct boxes probes;
	VECTOR(struct lead) leads;
	VECTOR(uint64_t) marks;
	size_t budget_bytes;
	bool lenient;
	bool proves_absence;    /* a find may read a whole small layer, if the index has no match */
	bool commits;           /* a review is made durable */
	struct lineups lineups; /* for the compact nodes of a write */
	VECTOR(struct promise) promises;
	VECTOR(struct key_range) skipped; /* gaps with these path keys are not listed */
	struct public_key signer;
	char keeper[KEEPER_MAX_BYTES + 1];
	uint64_t most_kept_bytes;

	/* Results */
	VECTOR(struct sighting) items; /* verified, parents first, each with a reference */
	struct grid *held;
	struct buffer reply;
	VECTOR(struct keeper_tally) keepers;
	bool more;
	uint64_t key; /* that was found, or from which to go on; also where gaps are listed from */
	enum disk_finding finding;

	/* What any job may report */
	struct disk_status status;
	VECTOR(struct stored_node) edge;
	bool was_reset; /* uncommitted work is lost, and `edge` replaces all earlier reports */
};
