#include "store/layer_admin.h"

#include "store/revision.h"

static bool is_new(const struct draft *draft)
{
	return draft->revision.head.version == 1;
}

bool draft_follows_drop(struct draft *draft)
{
	struct description last;
	bool is_dropped = description_decode(&last, buffer_bytes(&draft->revision.description)) &&
	                  last.rules.is_dropped;

	description_free(&last);
	return is_dropped;
}

bool draft_last_description(struct draft *draft, struct description *last, struct fault *fault)
{
	*last = (struct description){ .extent = RECT_EMPTY };
	if (!is_new(draft) && !description_decode(last, buffer_bytes(&draft->revision.description)))
		return fail(fault, "%s: layer '%s' is damaged", draft->database.path,
		            draft->revision.head.name);
	if (last->rules.is_dropped)
		last->rules.dropped_at = draft->revision.head.version - 1;
	return true;
}

bool draft_create_layer(struct draft *draft, const char *name, const struct description *declared,
                        uint64_t *version, struct fault *fault)
{
	struct description empty = *declared;

	if (!draft_begin_layer(draft, name, fault))
		return false;
	if (!is_new(draft) && !draft_follows_drop(draft))
		return fail(fault,
		            "%s has a layer '%s' already; 'cairn layer drop' removes it, with its "
		            "features",
		            draft->database.path, name);
	empty.extent = RECT_EMPTY;
	*version = draft->revision.head.version;
	empty.rules.dropped_at = *version - 1;
	return revision_publish(&draft->revision, &empty, &draft->key, 0, fault);
}

/* The table `edits` stays, so that an edit that is delivered again is still known. */
static bool forget_edited_features(struct revision *revision, struct fault *fault)
{
	static const char *const tables[] = { "edited", "writers", "overtaken", "conflicts" };

	for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
		if (!database_runf(revision->database, fault, "DELETE FROM %s WHERE layer = %lld",
		                   tables[i], (long long)revision->layer))
			return false;
	return true;
}

bool draft_drop_layer(struct draft *draft, const char *name, struct draft_changes *changes,
                      struct fault *fault)
{
	const struct description dropped = { .extent = RECT_EMPTY, .rules.is_dropped = true };
	struct revision *revision = &draft->revision;

	if (!draft_begin_layer(draft, name, fault))
		return false;
	if (is_new(draft) || draft_follows_drop(draft))
		return fail(fault,
		            "%s has no layer '%s'; 'cairn layer list' shows those that it has",
		            draft->database.path, name);
	if (!forget_edited_features(revision, fault) ||
	    !revision_remove_the_rest(revision, fault) ||
	    !revision_grow_tree(revision, 0, true, fault))
		return false;
	*changes = revision->changes;
	changes->version = revision->head.version;
	changes->published = true;
	/* A head with a time to live would be signed and spread again for ever. */
	revision->head.ttl_s = 0;
	return revision_publish(revision, &dropped, &draft->key, 0, fault);
}
