/*
 * Spreads heads and descriptions. Each side announces a digest of its catalog, and a peer whose
 * digest differs asks for the heads that it lacks.
 */
#pragma once

#include "cache/catalog.h"
#include "link/link.h"

struct peers;

/* Records the digest of the peer's catalog, and asks for heads if the digest is new. */
void gossip_note_heads(struct peers *peers, struct link *link, uint32_t heads, uint64_t now_us);

/*
 * Asks again if, a minute after the last request, the catalogs differ or the reply is unfinished.
 */
void gossip_on_time(struct peers *peers, struct link *link, uint64_t now_us);

/* Tells every link that the catalog has changed. */
void gossip_announce(struct peers *peers, uint64_t now_us);

/* Checks a head's signature and its signer, and adds it to the catalog. */
enum catalog_added gossip_adopt(struct peers *peers, struct bytes head, struct bytes description,
                                uint64_t now_us);

/* Frame handlers. Each returns false if the frame is malformed or unexpected. */
bool gossip_take_news(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool gossip_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool gossip_take_head(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool gossip_take_end(void *owner, struct link *link, struct reader *in, uint64_t now_us);
