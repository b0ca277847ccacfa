#include "edit/fields.h"

#include "base/json_scan.h"
#include "base/json_write.h"
#include "edit/submission.h"
#include "tree/feature.h"

static struct bytes member(struct bytes object, struct bytes wanted)
{
	struct bytes name, value;

	while (json_next_member(&object, &name, &value))
		if (bytes_equal(name, wanted))
			return value;
	return LITERAL("");
}

struct bytes feature_field(struct bytes feature, struct bytes name)
{
	return bytes_equal(name, GEOMETRY_FIELD) ? feature_geometry_alone(feature)
	                                         : member(feature_properties(feature), name);
}

static bool is_null(struct bytes value)
{
	return !value.size || bytes_equal(value, LITERAL("null"));
}

bool field_values_equal(struct bytes one, struct bytes other)
{
	return bytes_equal(one, other) || (is_null(one) && is_null(other));
}

void feature_each_change(struct bytes before, struct bytes after, field_change_fn *visit,
                         void *context)
{
	struct bytes old = feature_properties(before), new = feature_properties(after), name, value;

	if (!field_values_equal(feature_geometry_alone(before), feature_geometry_alone(after)))
		visit(context, GEOMETRY_FIELD, feature_geometry_alone(before),
		      feature_geometry_alone(after));
	for (struct bytes rest = new; json_next_member(&rest, &name, &value);)
		if (!field_values_equal(member(old, name), value))
			visit(context, name, member(old, name), value);
	for (struct bytes rest = old; json_next_member(&rest, &name, &value);)
		if (!is_null(value) && !member(new, name).size)
			visit(context, name, value, LITERAL(""));
}

struct merge {
	field_choice_fn *takes;
	void *context;
};

static struct bytes choose(const struct merge *merge, struct bytes name, struct bytes now,
                           struct bytes was, struct bytes is)
{
	return !field_values_equal(was, is) &&
	                       (!merge->takes || merge->takes(merge->context, name, was, is))
	               ? is
	               : now;
}

static void put_member(struct buffer *out, struct bytes name, struct bytes value)
{
	if (!value.size)
		return;
	put_u8(out, out->size ? ',' : '{');
	put_bytes(out, name);
	put_u8(out, ':');
	put_bytes(out, value);
}

void feature_merge(struct buffer *out, struct bytes current, struct bytes before,
                   struct bytes after, field_choice_fn *takes, void *context)
{
	struct bytes now = feature_properties(current), old = feature_properties(before),
		     new = feature_properties(after), name, value;
	struct merge merge = { takes, context };
	struct bytes geometry =
		choose(&merge, GEOMETRY_FIELD, feature_geometry_alone(current),
	               feature_geometry_alone(before), feature_geometry_alone(after));
	struct buffer properties = { 0 };

	for (struct bytes rest = now; json_next_member(&rest, &name, &value);)
		put_member(&properties, name,
		           choose(&merge, name, value, member(old, name), member(new, name)));
	for (struct bytes rest = new; json_next_member(&rest, &name, &value);)
		if (!member(now, name).size)
			put_member(&properties, name,
			           is_null(value) && !member(old, name).size
			                   ? value
			                   : choose(&merge, name, LITERAL(""), member(old, name),
			                            value));
	put_text(&properties, properties.size ? "}" : "{}");
	feature_write(out, feature_id(current), geometry, buffer_bytes(&properties));
	out->failed |= properties.failed;
	buffer_free(&properties);
}

/* Both are objects. The parser has bounded their depth. */
static bool patch_object(json_object *target, json_object *patch)
{
	json_object_object_foreach(patch, name, value)
	{
		json_object *inner = json_object_object_get(target, name);

		if (!value) {
			json_object_object_del(target, name);
		} else if (!json_object_is_type(value, json_type_object)) {
			if (json_object_object_add(target, name, json_object_get(value)))
				return false;
		} else {
			if (!json_object_is_type(inner, json_type_object)) {
				inner = json_object_new_object();
				if (!inner || json_object_object_add(target, name, inner))
					return false;
			}
			if (!patch_object(inner, value))
				return false;
		}
	}
	return true;
}

bool feature_patch(struct buffer *out, struct bytes feature, struct bytes patch,
                   struct fault *fault)
{
	json_object *target = NULL, *changes = NULL;
	bool is_done = body_parse(patch, &changes, fault) && body_parse(feature, &target, fault) &&
	               (json_object_object_get_ex(changes, "properties", NULL) ||
	                json_object_object_get_ex(changes, "geometry", NULL) ||
	                fail(fault, "A patch is a JSON object with 'properties' or 'geometry', "
	                            "such as {\"properties\":{\"depth\":3}}."));

	is_done = is_done && (patch_object(target, changes) || fail(fault, "Memory has run out."));
	/* A null removes a member, but a feature always has a geometry. */
	if (is_done && !json_object_object_get(target, "geometry"))
		json_object_object_add(target, "geometry", NULL);
	if (is_done && json_write(out, target))
		is_done = fail(fault, "A property is NaN or infinite, which JSON cannot hold.");
	json_object_put(target);
	json_object_put(changes);
	return is_done;
}
