/*
 * A store restored from a backup lacks versions that gateways still hold. The origin asks for those
 * heads, so that it can publish a higher version. It accepts only heads that it signed itself.
 */
#pragma once

#include "link/link.h"

struct peers;

/*
 * Notes the newest version that a gateway claims to have of a layer. If this origin's store never
 * had that version, asks for its head.
 */
void rivals_note(struct peers *peers, struct link *link, uint32_t layer, uint64_t version,
                 uint64_t made_us, uint64_t now_us);

bool rivals_take_ask(void *owner, struct link *link, struct reader *in, uint64_t now_us);
bool rivals_take(void *owner, struct link *link, struct reader *in, uint64_t now_us);
