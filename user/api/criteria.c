#include "api/criteria.h"

#include "api/cql_write.h"
#include "api/gdal_where.h"
#include "api/qgis_filter.h"
#include "api/reply.h"
#include "base/json_scan.h"
#include "base/text.h"
#include "filter/filter.h"
#include "tree/feature.h"

enum {
	SHOWN_BYTES = 80
};

struct compiler {
	struct session *session;
	const struct description *description;
	struct buffer all;                               /* the clauses so far, under AND */
	struct buffer clause;                            /* the one being written */
	struct buffer name;                              /* of the FIELD=VALUE being read */
	uint64_t given[DESCRIPTION_MAX_FIELDS / 64 + 1]; /* a bit for each field, then for the id */
};

static bool refuse(struct session *session, struct bytes parameter, const char *complaint)
{
	reply_problem(session, 400, &parameter, "Parameter '%.*s' %s.",
	              (int)MIN(parameter.size, SHOWN_BYTES), parameter.data, complaint);
	return false;
}

static bool refuse_for_memory(struct session *session)
{
	reply_problem(session, 503, NULL, "Memory has run out; try again shortly.");
	return false;
}

static bool parses(const struct compiler *compiler, struct bytes text, struct filter_error *error)
{
	struct filter *filter = filter_parse(text, compiler->description, error);
	bool is_valid = filter;

	filter_free(filter);
	return is_valid;
}

/* Each clause is checked alone, so that an error names its parameter. */
static bool add_clause(struct compiler *compiler, struct bytes parameter)
{
	struct filter_error error;

	if (compiler->clause.failed)
		return refuse_for_memory(compiler->session);
	if (!parses(compiler, buffer_bytes(&compiler->clause), &error)) {
		reply_problem(compiler->session, 400, &parameter,
		              "Parameter '%.*s' cannot be used, %s.",
		              (int)MIN(parameter.size, SHOWN_BYTES), parameter.data, error.text);
		return false;
	}
	put_text(&compiler->all, compiler->all.size ? " AND " : "");
	put_bytes(&compiler->all, buffer_bytes(&compiler->clause));
	buffer_clear(&compiler->clause);
	return true;
}

static bool add_words(struct compiler *compiler, struct bytes encoded)
{
	struct bytes words = bytes_trim(session_decode(compiler->session, encoded));

	if (!words.size)
		return true;
	put_text(&compiler->clause, "WORDS(");
	cql_put_string(&compiler->clause, words);
	put_u8(&compiler->clause, ')');
	return add_clause(compiler, LITERAL("q"));
}

static void put_bound(struct buffer *out, struct bytes field, const char *test, struct bytes time)
{
	cql_put_name(out, field);
	put_text(out, test);
	cql_put_instant(out, time);
}

static bool is_open(struct bytes bound)
{
	return !bound.size || bytes_equal(bound, LITERAL(".."));
}

/* Whether the client is GDAL 3.10 or later, where NOT of a comparison with a null is null. */
static bool has_sql_nulls(const struct session *session)
{
	struct bytes rest = request_header(&session->request, HEADER_USER_AGENT);
	uint64_t major, minor;

	return bytes_skip(&rest, LITERAL("GDAL/")) &&
	       parse_unsigned(bytes_split(&rest, '.'), &major) &&
	       parse_unsigned(bytes_split(&rest, '.'), &minor) && (major > 3 || minor >= 10);
}

/* As in 32216 for 3.22.16; 0 for any other client. */
static uint64_t qgis_version(const struct session *session)
{
	struct bytes rest = request_header(&session->request, HEADER_USER_AGENT);

	while (rest.size) {
		struct bytes product = bytes_split(&rest, ' ');
		uint64_t version;

		if (bytes_skip(&product, LITERAL("QGIS/")) &&
		    parse_unsigned(bytes_split(&product, '/'), &version))
			return version;
	}
	return 0;
}

/*
 * Before 3.32, QGIS sends a comparison on any date field as `datetime`, without the field's name
 * and with < made <=, and does not check the rows. No answer to that is sure to be right.
 */
static bool is_old_qgis(const struct session *session)
{
	uint64_t version = qgis_version(session);

	return version && version < 33200;
}

static bool add_datetime(struct compiler *compiler, struct bytes encoded)
{
	const struct field *field = description_time_field(compiler->description);
	struct bytes whole = session_decode(compiler->session, encoded), end = whole, start;
	struct buffer *out = &compiler->clause;

	if (!whole.size)
		return true;
	if (is_old_qgis(compiler->session))
		return refuse(
			compiler->session, LITERAL("datetime"),
			"is refused from QGIS before 3.32, which sends only part of a date filter; "
			"write the date as to_date('2020-12-31') or to_datetime(...), or upgrade");
	if (!field)
		return true;
	start = bytes_split(&end, '/');
	put_u8(out, '(');
	cql_put_name(out, field->name);
	put_text(out, " IS NULL OR ");
	if (start.size == whole.size) {
		put_bound(out, field->name, " = ", whole);
	} else {
		if (!is_open(start))
			put_bound(out, field->name, " >= ", start);
		put_text(out, is_open(start) || is_open(end) ? "" : " AND ");
		if (!is_open(end))
			put_bound(out, field->name, " <= ", end);
	}
	put_u8(out, ')');
	return add_clause(compiler, LITERAL("datetime"));
}

static bool is_truth(struct bytes value)
{
	return bytes_equal(value, LITERAL("true")) || bytes_equal(value, LITERAL("false"));
}

static bool is_number(struct bytes value)
{
	double number;

	return parse_number(value, &number);
}

/* For a value that is written the same way in CQL2: a number, true or false. */
static void put_bare_equality(struct buffer *out, struct bytes name, struct bytes value)
{
	cql_put_name(out, name);
	put_text(out, " = ");
	put_bytes(out, value);
}

/* Returns what is wrong with the value, or NULL. */
static const char *put_equality(struct buffer *out, const struct field *field, struct bytes value)
{
	switch (field->type) {
	case FIELD_BOOLEAN:
		put_bare_equality(out, field->name, value);
		return is_truth(value) ? NULL : "must be true or false";
	case FIELD_INTEGER:
	case FIELD_NUMBER:
		put_bare_equality(out, field->name, value);
		return is_number(value) ? NULL : "must be a number";
	case FIELD_DATE:
	case FIELD_DATE_TIME:
		cql_put_name(out, field->name);
		put_text(out, " = ");
		return cql_put_instant(out, value) ? NULL : "must be an RFC 3339 date or time";
	case FIELD_STRING:
		cql_put_text_equality(out, field->name, value);
		return NULL;
	case FIELD_ANY:
		put_u8(out, '(');
		cql_put_text_equality(out, field->name, value);
		if (is_number(value) || is_truth(value)) {
			put_text(out, " OR ");
			put_bare_equality(out, field->name, value);
		}
		put_u8(out, ')');
		return NULL;
	default:
		return "names a field of lists or objects, which cannot be compared";
	}
}

/* The name is in `compiler->name`. */
static bool add_equality(struct compiler *compiler, struct bytes encoded)
{
	const struct field id = { LITERAL("id"), FIELD_ANY };
	struct bytes name = buffer_bytes(&compiler->name);
	const struct field *field = description_field(compiler->description, name);
	size_t bit =
		field ? (size_t)(field - compiler->description->fields.at) : DESCRIPTION_MAX_FIELDS;
	uint64_t mask = UINT64_C(1) << bit % 64;
	const char *complaint;

	if (!field && !bytes_equal(name, id.name))
		return refuse(compiler->session, name,
		              "is not known here; /api lists those that are, and the layer's "
		              "/queryables its fields");
	if (compiler->given[bit / 64] & mask)
		return refuse(compiler->session, name, "is given twice");
	compiler->given[bit / 64] |= mask;
	complaint = put_equality(&compiler->clause, field ? field : &id,
	                         session_decode(compiler->session, encoded));
	return complaint ? refuse(compiler->session, name, complaint) : add_clause(compiler, name);
}

static bool add_equalities(struct compiler *compiler, const struct parameters *parameters)
{
	struct bytes rest = parameters->from_first_field, value;

	while (parameters_next_field(parameters, &rest, &compiler->name, &value))
		if (!add_equality(compiler, value))
			return false;
	return !compiler->name.failed || refuse_for_memory(compiler->session);
}

/* GDAL and QGIS write a space as %20, and leave a plus as it is. */
static struct bytes decode_filter(struct session *session, const struct parameters *parameters)
{
	struct bytes encoded = parameters->filter;
	bool may_be_gdals = parameters->is_old_dialect && encoded.size &&
	                    memmem(encoded.data, encoded.size, "%20", 3);

	if (!encoded.size || (!may_be_gdals && !qgis_version(session)))
		return session_decode(session, encoded);
	buffer_clear(&session->api->scratch);
	put_url_decoded(&session->api->scratch, encoded, false);
	return buffer_bytes(&session->api->scratch);
}

/* Leaves the user's filter, as CQL2, in `compiler->clause`. */
static bool read_filter(struct compiler *compiler, const struct parameters *parameters)
{
	struct bytes filter = decode_filter(compiler->session, parameters);
	const char *complaint = NULL;

	/* An empty filter, as a blank form field sends, means no filter. */
	if (!bytes_trim(filter).size)
		return true;
	/* QGIS doubles each backslash, which CQL2 does not undo, and does not check the rows. */
	if (memchr(filter.data, '\\', filter.size) && qgis_version(compiler->session))
		return refuse(compiler->session, LITERAL("filter"),
		              "has a backslash, which QGIS sends wrongly; write it as char(92)");
	if (!parameters->is_old_dialect ||
	    !gdal_where_translate(&compiler->clause, filter, compiler->description,
	                          !has_sql_nulls(compiler->session), &complaint)) {
		buffer_clear(&compiler->clause);
		if (qgis_version(compiler->session))
			qgis_filter_translate(&compiler->clause, filter);
		else
			put_bytes(&compiler->clause, filter);
		return true;
	}
	return !complaint || refuse(compiler->session, LITERAL("filter"), complaint);
}

/*
 * The filter is checked alone, so that an error's position is in the user's own text, and so that
 * it cannot close the bracket that is put around it.
 */
static bool add_filter(struct compiler *compiler)
{
	struct bytes filter = buffer_bytes(&compiler->clause);
	struct filter_error error;

	if (!filter.size || !compiler->all.size) {
		put_bytes(&compiler->all, filter);
		return true;
	}
	if (!parses(compiler, filter, &error)) {
		reply_bad_filter(compiler->session, "filter", &error);
		return false;
	}
	put_text(&compiler->all, " AND (");
	put_bytes(&compiler->all, filter);
	put_u8(&compiler->all, ')');
	return parses(compiler, buffer_bytes(&compiler->all), &error) ||
	       refuse(compiler->session, LITERAL("filter"),
	              "is too long, or nested too deep, to go with the other parameters");
}

bool criteria_compile(struct session *session, const struct description *description,
                      const struct parameters *parameters, struct bytes *text)
{
	struct buffer *scratch = &session->api->scratch;
	struct compiler compiler;
	bool compiled;

	*text = LITERAL("");
	if (!parameters->filter.size && !parameters->words.size && !parameters->datetime.size &&
	    !parameters->from_first_field.size)
		return true;
	compiler = (struct compiler){ session, description };
	compiled = add_equalities(&compiler, parameters) &&
	           add_words(&compiler, parameters->words) &&
	           add_datetime(&compiler, parameters->datetime) &&
	           read_filter(&compiler, parameters) && add_filter(&compiler);
	if (compiled) {
		buffer_clear(scratch);
		put_bytes(scratch, buffer_bytes(&compiler.all));
		*text = buffer_bytes(scratch);
		if (scratch->failed || compiler.all.failed || compiler.clause.failed)
			compiled = refuse_for_memory(session);
	}
	buffer_free(&compiler.all);
	buffer_free(&compiler.clause);
	buffer_free(&compiler.name);
	return compiled;
}

/* `kept` is a JSON object with a member for each name. */
static bool is_kept(struct bytes kept, struct bytes json_name)
{
	struct bytes name, value;

	while (json_next_member(&kept, &name, &value))
		if (bytes_equal(name, json_name))
			return true;
	return false;
}

bool criteria_read_properties(struct session *session, const struct description *description,
                              const struct parameters *parameters, struct buffer *kept)
{
	struct bytes rest = session_decode(session, parameters->properties);
	size_t count = 0;

	put_u8(kept, '{');
	while (rest.size) {
		struct bytes name = bytes_split(&rest, ',');

		/* Every feature keeps its id and geometry, so naming them does no harm. */
		if (!description_field(description, name) && !bytes_equal(name, LITERAL("id")) &&
		    !bytes_equal(name, LITERAL("geometry"))) {
			reply_problem(
				session, 400, &LITERAL("properties"),
				"Parameter 'properties' names '%.*s', which is not a field of the "
				"layer; see its /queryables.",
				(int)MIN(name.size, SHOWN_BYTES), name.data);
			return false;
		}
		if (count == description->fields.count + 2)
			return refuse(session, LITERAL("properties"),
			              "has more names than the layer has fields");
		put_text(kept, count++ ? "," : "");
		put_json_string(kept, name);
		put_text(kept, ":0");
	}
	put_u8(kept, '}');
	return !kept->failed || refuse_for_memory(session);
}

void criteria_put_trimmed(struct buffer *out, struct bytes feature, struct bytes kept)
{
	struct bytes rest = feature_properties(feature), name, value;
	size_t count = 0;

	if (!rest.size) {
		put_bytes(out, BYTES(feature.data, feature.size - 1));
		return;
	}
	put_bytes(out, BYTES(feature.data, feature.size - rest.size));
	put_u8(out, '{');
	while (json_next_member(&rest, &name, &value)) {
		if (!is_kept(kept, name))
			continue;
		put_text(out, count++ ? "," : "");
		put_bytes(out, name);
		put_u8(out, ':');
		put_bytes(out, value);
	}
	put_u8(out, '}');
}
