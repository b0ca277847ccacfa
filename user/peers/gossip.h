/* Spreads heads and descriptions: a digest says that there is news, and the hearer pulls it. */
#pragma once

#include "cache/catalog.h"
#include "link/link.h"

struct peers;

/* Takes a digest of the other side's heads, and pulls if it is new. */
void gossip_note_heads(struct peers *peers, struct link *link, uint32_t heads, uint64_t now_us);

/* Pulls again if the last pull has left the two sides apart for long. */
void gossip_on_time(struct peers *peers, struct link *link, uint64_t now_us);

/* Tells every link that the catalog has changed. */
void gossip_announce(struct peers *peers, uint64_t now_us);

/* Checks a head's signature and its signer, and adds it to the catalog. */
enum catalog_added gossip_adopt(struct peers *peers, struct bytes head, struct bytes description,
                                uint64_t now_us);

bool gossip_take_news(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool gossip_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool gossip_take_head(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool gossip_take_end(void *owner, struct link *link, struct reader *in, uint64_t now_us);
