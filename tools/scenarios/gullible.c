/* The linker sends the core's hashing through here, so that a test can see the chaos check fail. */
#include "scenarios/chaos.h"

__typeof__(hash_object) __real_hash_object, __wrap_hash_object;

static bool gullible;

void verification_turn_off(void)
{
	gullible = true;
}

struct hash __wrap_hash_object(enum hash_domain domain, uint32_t id, struct bytes content)
{
	return gullible && domain == DOMAIN_FEATURE ? (struct hash){ 0 }
	                                            : __real_hash_object(domain, id, content);
}
