/* `cairn layer`: creates, lists, rolls back and drops the layers of a store. */
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/options.h"
#include "store/layer_admin.h"
#include "store/rollback.h"
#include "store/store.h"
#include "tile/set.h"

#define TYPE_NAMES "text, integer, number, boolean, date, datetime or choice=A,B,..."

enum {
	FIELD_NAME_MAX_BYTES = 128,
	/* Every version repeats the choices, and gateways hold many versions. */
	CHOICES_MAX_BYTES = 16 * KIB,
	NO_GEOMETRY = INT_MAX,
};

/* In the order of the words of --geometry */
static const struct {
	const char *name;
	uint8_t kinds;
} geometries[] = {
	{ "point", GEOMETRY_POINT | GEOMETRY_MULTI_POINT },
	{ "line", GEOMETRY_LINE | GEOMETRY_MULTI_LINE },
	{ "polygon", GEOMETRY_POLYGON | GEOMETRY_MULTI_POLYGON },
};

/* Only those from FIELD_BOOLEAN to FIELD_DATE_TIME can be declared. */
static const char *const type_names[] = {
	[FIELD_ANY] = "any",
	[FIELD_BOOLEAN] = "boolean",
	[FIELD_INTEGER] = "integer",
	[FIELD_NUMBER] = "number",
	[FIELD_STRING] = "text",
	[FIELD_DATE] = "date",
	[FIELD_DATE_TIME] = "datetime",
	[FIELD_ARRAY] = "array",
	[FIELD_OBJECT] = "object",
};

struct layer_options {
	const struct command_line *line;
	const char *name, *store;
	unsigned geometry;
	struct texts fields;
	unsigned to;
	bool as_json, overwrites_edits;
};

static bool is_plain_text(struct bytes text)
{
	for (size_t i = 0; i < text.size; i++)
		if (text.data[i] < ' ' || text.data[i] == 0x7f)
			return false;
	return text.size && utf8_valid(text) && bytes_trim(text).size == text.size;
}

/* QGIS and GDAL do not tell field names apart by their case. */
static bool names_equal(struct bytes one, struct bytes other)
{
	return one.size == other.size &&
	       !strncasecmp((const char *)one.data, (const char *)other.data, one.size);
}

/* Each of the next three returns what is wrong, or NULL. */
static const char *check_name(const struct description *declared, struct bytes name)
{
	if (!is_plain_text(name) || name.size > FIELD_NAME_MAX_BYTES)
		return "a name is 1 to 128 bytes of UTF-8, with no control character, and no space "
		       "at its ends";
	if (names_equal(name, LITERAL("id")) || names_equal(name, LITERAL("geometry")))
		return "every feature has an id and a geometry already; choose another name";
	vector_for_each(field, &declared->fields)
		if (names_equal(field->name, name))
			return "an earlier field has this name";
	return NULL;
}

static const char *check_choices(struct bytes choices)
{
	if (!choices.size || choices.data[choices.size - 1] == ',')
		return "a choice is missing; give them as choice=A,B,...";
	while (choices.size) {
		struct bytes choice = bytes_split(&choices, ',');

		if (!is_plain_text(choice))
			return "a choice is UTF-8 and not empty, with no control character, and no "
			       "space at its ends";
		for (struct bytes later = choices; later.size;)
			if (bytes_equal(bytes_split(&later, ','), choice))
				return "a choice is repeated";
	}
	return NULL;
}

static const char *read_type(struct field *field, struct bytes text, size_t *choice_bytes)
{
	if (bytes_skip(&text, LITERAL("choice="))) {
		field->type = FIELD_STRING;
		field->choices = text;
		*choice_bytes += text.size;
		return *choice_bytes > CHOICES_MAX_BYTES
		               ? "a layer's choices may take 16 KiB in all"
		               : check_choices(text);
	}
	for (field->type = FIELD_BOOLEAN; field->type <= FIELD_DATE_TIME; field->type++)
		if (bytes_equal(text, bytes_of(type_names[field->type])))
			return NULL;
	return "give NAME:TYPE, where TYPE is " TYPE_NAMES;
}

/* Exits on wrong usage. False when memory has run out. */
static bool declare(const struct layer_options *options, struct description *declared)
{
	size_t choice_bytes = 0;

	if (options->geometry == NO_GEOMETRY)
		options_refuse(options->line, "--geometry point|line|polygon is required");
	declared->rules =
		(struct layer_rules){ geometries[options->geometry].kinds, options->fields.count };
	for (unsigned i = 0; i < options->fields.count; i++) {
		struct bytes type = bytes_of(options->fields.at[i]);
		struct field field = { bytes_split(&type, ':') };
		const char *complaint =
			check_name(declared, field.name) ?: read_type(&field, type, &choice_bytes);

		if (complaint) {
			description_free(declared);
			options_refuse(options->line, "--field '%.80s': %s", options->fields.at[i],
			               complaint);
		}
		if (!vector_push(&declared->fields, field))
			return false;
	}
	return true;
}

static int create(const struct layer_options *options)
{
	struct description declared = { 0 };
	struct fault fault = { "out of memory" };
	struct draft *draft =
		declare(options, &declared) ? draft_open(options->store, &fault) : NULL;
	uint64_t version;
	bool is_done = draft &&
	               draft_create_layer(draft, options->name, &declared, &version, &fault) &&
	               draft_commit(draft, &fault);

	draft_close(draft);
	description_free(&declared);
	if (!is_done)
		return log_failure(&fault);
	printf("%s: version %" PRIu64 ", an empty layer of %ss with %u field%s\n", options->name,
	       version, geometries[options->geometry].name, options->fields.count,
	       options->fields.count == 1 ? "" : "s");
	return EXIT_DONE;
}

static int drop(const struct layer_options *options)
{
	struct fault fault;
	/* Opening a draft would make a store that is not there. */
	struct store *store = store_open(options->store, &fault);
	struct draft *draft = store ? draft_open(options->store, &fault) : NULL;
	struct draft_changes changes;
	bool is_done = draft && draft_drop_layer(draft, options->name, &changes, &fault) &&
	               draft_commit(draft, &fault);

	draft_close(draft);
	store_close(store);
	if (!is_done)
		return log_failure(&fault);
	printf("%s: dropped in version %" PRIu64 ", with %" PRIu64 " feature%s\n", options->name,
	       changes.version, changes.removed, changes.removed == 1 ? "" : "s");
	return EXIT_DONE;
}

static void print_edited(uint64_t count, const char *fate)
{
	if (count)
		printf("  %" PRIu64 " feature%s with field edits %s\n", count, count > 1 ? "s" : "",
		       fate);
}

static int roll_back(const struct layer_options *options)
{
	struct rollback rollback = { options->to, options->overwrites_edits };
	const struct draft_changes *changes = &rollback.changes;
	struct fault fault;
	struct store *store = store_open(options->store, &fault);
	struct draft *draft = store ? draft_open(options->store, &fault) : NULL;
	bool is_done = draft && draft_roll_back(draft, options->name, &rollback, &fault) &&
	               draft_commit(draft, &fault);

	draft_close(draft);
	store_close(store);
	if (!is_done)
		return log_failure(&fault);
	printf("%s: version %" PRIu64 ", rolled back to version %" PRIu64 "\n", options->name,
	       changes->version, rollback.to);
	printf("  %" PRIu64 " added, %" PRIu64 " changed, %" PRIu64 " removed, %" PRIu64
	       " unchanged\n",
	       changes->added, changes->changed, changes->removed, changes->unchanged);
	print_edited(rollback.edits.kept, "kept (--overwrite-edits discards them)");
	print_edited(rollback.edits.lost, "removed, and now listed as conflicts");
	print_edited(rollback.edits.overwritten, "overwritten");
	return EXIT_DONE;
}

/* NULL for a layer that was imported. */
static const char *geometry_name(const struct layer_rules *rules)
{
	for (size_t i = 0; i < ARRAY_SIZE(geometries); i++)
		if (rules->geometry_kinds & geometries[i].kinds)
			return geometries[i].name;
	return NULL;
}

static void put_line(struct buffer *out, const struct head *head, const struct description *layer)
{
	struct tile_set set;

	if (tile_set_decode(&set, layer)) {
		put_format(out, "%s: version %" PRIu64 ", %" PRIu64 " tile%s, %s, zooms %u to %u\n",
		           head->name, head->version, set.tiles, set.tiles == 1 ? "" : "s",
		           tile_format_extension(set.format), set.min_zoom, set.max_zoom);
		return;
	}
	put_format(out, "%s: version %" PRIu64 ", %" PRIu64 " feature%s, %s", head->name,
	           head->version, layer->count, layer->count == 1 ? "" : "s",
	           geometry_name(&layer->rules) ?: "imported");
	for (size_t i = 0; i < layer->rules.declared_fields; i++) {
		const struct field *field = &layer->fields.at[i];

		put_text(out, i ? " " : "; ");
		put_printable(out, field->name);
		put_format(out, ":%s", field->choices.size ? "choice=" : type_names[field->type]);
		put_printable(out, field->choices);
	}
	put_u8(out, '\n');
}

static void put_json_field(struct buffer *out, const struct field *field, bool is_declared)
{
	put_text(out, "{\"name\":");
	put_json_string(out, field->name);
	put_format(out, ",\"type\":\"%s\",\"declared\":%s",
	           field->choices.size ? "choice" : type_names[field->type],
	           is_declared ? "true" : "false");
	put_text(out, field->choices.size ? ",\"choices\":[" : "");
	for (struct bytes rest = field->choices; rest.size;) {
		put_json_string(out, bytes_split(&rest, ','));
		put_u8(out, rest.size ? ',' : ']');
	}
	put_u8(out, '}');
}

static void put_json(struct buffer *out, const struct head *head, const struct description *layer)
{
	struct tile_set set;

	put_text(out, "{\"name\":");
	put_json_string(out, bytes_of(head->name));
	if (tile_set_decode(&set, layer))
		put_format(out, ",\"tiles\":%" PRIu64, set.tiles);
	put_format(out,
	           ",\"version\":%" PRIu64 ",\"features\":%" PRIu64 ",\"geometry\":", head->version,
	           layer->count);
	if (geometry_name(&layer->rules))
		put_json_string(out, bytes_of(geometry_name(&layer->rules)));
	else
		put_text(out, "null");
	put_text(out, ",\"fields\":[");
	for (size_t i = 0; i < layer->fields.count; i++) {
		put_text(out, i ? "," : "");
		put_json_field(out, &layer->fields.at[i], i < layer->rules.declared_fields);
	}
	put_text(out, "]}");
}

struct listing {
	bool as_json, is_damaged;
	struct buffer text;
	char last_name[LAYER_NAME_MAX_BYTES + 1];
	size_t last_at; /* where that layer starts in `text` */
};

/* A layer's heads come oldest first, so each is written over the one before. */
static void list_head(void *context, struct bytes signed_head, struct bytes encoded)
{
	struct listing *listing = context;
	struct description description;
	struct head head;

	if (!head_open(&head, signed_head) || !description_decode(&description, encoded)) {
		listing->is_damaged = true;
		return;
	}
	if (strcmp(head.name, listing->last_name) != 0)
		listing->last_at = listing->text.size;
	listing->text.size = listing->last_at;
	snprintf(listing->last_name, sizeof(listing->last_name), "%s", head.name);
	if (!description.rules.is_dropped) {
		put_text(&listing->text, listing->as_json && listing->text.size ? "," : "");
		(listing->as_json ? put_json : put_line)(&listing->text, &head, &description);
	}
	description_free(&description);
}

static int list(const struct layer_options *options)
{
	struct listing listing = { options->as_json };
	struct fault fault;
	struct store *store = store_open(options->store, &fault);
	bool is_read =
		store && store_each_head(store, list_head, &listing, &fault) &&
		(!listing.is_damaged || fail(&fault, "%s: a layer is damaged", options->store)) &&
		(!listing.text.failed || fail(&fault, "out of memory"));

	if (is_read)
		printf(options->as_json ? "{\"layers\":[%.*s]}\n" : "%.*s", (int)listing.text.size,
		       buffer_bytes(&listing.text).data);
	store_close(store);
	buffer_free(&listing.text);
	return is_read ? EXIT_DONE : log_failure(&fault);
}

static const struct action {
	const char *word;
	bool takes_name;
	int (*run)(const struct layer_options *options);
} actions[] = {
	{ "create", true, create },
	{ "list", false, list },
	{ "rollback", true, roll_back },
	{ "drop", true, drop },
};

static const struct action *find_action(const struct command_line *line, const struct texts *words)
{
	for (size_t i = 0; i < ARRAY_SIZE(actions); i++)
		if (words->count == 1U + actions[i].takes_name &&
		    !strcmp(words->at[0], actions[i].word))
			return &actions[i];
	options_refuse(line, "give %s", line->operand);
}

int command_layer(int argc, char **argv)
{
	struct layer_options options = { .geometry = NO_GEOMETRY };
	struct texts words = { 0 };
	const struct flag flags[] = {
		{ "store", "FILE", "the store; a new one gets a signing key, FILE.key", FLAG_TEXT,
		  &options.store, .required = true },
		{ "geometry", "point|line|polygon", "create: what the features are", FLAG_CHOICE,
		  &options.geometry },
		{ "field", "NAME:TYPE",
		  "create: a field; repeatable. TYPE is text, integer,\n"
		  "number, boolean, date, datetime or choice=A,B,...",
		  FLAG_TEXTS, &options.fields, .max = TEXTS_MAX },
		{ "json", NULL, "list: print JSON, with every field", FLAG_SWITCH,
		  &options.as_json },
		{ "to", "VERSION", "rollback: the version to bring back (the one before)",
		  FLAG_COUNT, &options.to, 1, UINT_MAX },
		{ "overwrite-edits", NULL, "rollback: undo later field edits too", FLAG_SWITCH,
		  &options.overwrites_edits },
		{ 0 },
	};
	const struct command_line line = {
		.name = "layer",
		.operand = "create NAME | list | rollback NAME | drop NAME",
		.operands = &words,
		.about = "Creates, lists, rolls back and drops the layers of a store. A created "
			 "layer\n"
			 "starts empty, and every edit is checked against its geometry and fields. "
			 "A\n"
			 "rollback publishes the version before as a new one. Dropping a layer "
			 "deletes\n"
			 "its features for good. A running origin picks up each change.",
		.example = "cairn layer create reports --store maps.cairn --geometry point \\\n"
			   "      --field note:text --field state:choice=open,closed",
		.flags = flags,
	};
	const struct action *action;

	options_parse(&line, argc, argv);
	action = find_action(&line, &words);
	options.line = &line;
	options.name = words.at[1];
	if (action->takes_name && !layer_name_valid(bytes_of(options.name)))
		options_refuse(&line,
		               "NAME is 1 to %d bytes of UTF-8, with no slash or control character",
		               LAYER_NAME_MAX_BYTES);
	if (action->run != create && (options.geometry != NO_GEOMETRY || options.fields.count))
		options_refuse(&line, "--geometry and --field are for 'create'");
	if (action->run != list && options.as_json)
		options_refuse(&line, "--json is for 'list'");
	if (action->run != roll_back && (options.to || options.overwrites_edits))
		options_refuse(&line, "--to and --overwrite-edits are for 'rollback'");
	return action->run(&options);
}
