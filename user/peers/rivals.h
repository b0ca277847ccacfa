/*
 * A store that was restored from a backup lacks versions that gateways still hold. Its origin asks
 * for their heads, so that it can publish past them. Only its own signature is believed.
 */
#pragma once

#include "link/link.h"

struct peers;

/* Takes a gateway's word on its newest version of a layer, and asks for that head if it is strange.
 */
void rivals_note(struct peers *peers, struct link *link, uint32_t layer, uint64_t version,
                 uint64_t made_us, uint64_t now_us);

bool rivals_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool rivals_take(void *owner, struct link *link, struct reader *in, uint64_t now_us);
