/* The linker sends two of the core's calls through here, so that tests can see chaos checks fail.
 */
#include "scenarios/chaos.h"
#include "search/choice.h"

__typeof__(hash_object) __real_hash_object, __wrap_hash_object;
__typeof__(choice_step) __real_choice_step, __wrap_choice_step;

static bool gullible, newest_only;

void verification_turn_off(void)
{
	gullible = true;
}

struct hash __wrap_hash_object(enum hash_domain domain, uint32_t id, struct bytes content)
{
	return gullible && domain == DOMAIN_FEATURE ? (struct hash){ 0 }
	                                            : __real_hash_object(domain, id, content);
}

void older_versions_turn_off(void)
{
	newest_only = true;
}

enum choice_step __wrap_choice_step(struct choice *choice, struct searches *searches,
                                    uint64_t now_us)
{
	if (!newest_only)
		return __real_choice_step(choice, searches, now_us);
	choice->chosen = catalog_tagged(choice->catalog, choice->layer)->versions[0]->head.version;
	return CHOICE_MADE;
}
