/* The JSON of a pair, and of how a join was run. */
#include "api/join.h"
#include "api/page_json.h"
#include "base/text.h"
#include "mesh/status.h"

static void put_fields(struct buffer *body, const char *prefix, const struct side *side,
                       struct bytes values)
{
	struct reader in = { values };

	vector_for_each(field, &side->fields) {
		struct bytes name = side_name(side, *field), value = read_blob(&in, SIZE_MAX);

		if (!value.size)
			continue;
		put_text(body, prefix);
		put_bytes(body, BYTES(name.data + 1, name.size - 1));
		put_u8(body, ':');
		put_bytes(body, value);
	}
}

void join_put_pair(struct session *session, const struct row *rows, bool is_pending)
{
	const struct side *sides = session->page.join->sides;
	struct buffer *body = &session->body;

	page_json_separate(session);
	put_text(body, "{\"type\":\"Feature\",\"id\":");
	put_unsigned(body, session->page.cursor.listed + 1);
	put_text(body, ",\"geometry\":");
	put_bytes(body, rows[LEFT].geometry);
	put_text(body, ",\"properties\":{\"left_id\":");
	put_bytes(body, rows[LEFT].id);
	put_text(body, ",\"right_id\":");
	put_bytes(body, rows[RIGHT].id);
	put_fields(body, ",\"left.", &sides[LEFT], rows[LEFT].values);
	put_fields(body, ",\"right.", &sides[RIGHT], rows[RIGHT].values);
	put_text(body, is_pending ? "},\"pending\":true}" : "}}");
}

static void put_amount(struct buffer *body, const char *before, double amount)
{
	put_text(body, before);
	if (isfinite(amount))
		put_unsigned(body, (uint64_t)amount);
	else
		put_text(body, "null");
}

static void put_side(struct buffer *body, const char *name, const struct plan_side *side)
{
	const struct measures *measures = &side->measures;

	put_format(body, ",\"%s\":{\"cached\":%s", name, side->is_cached ? "true" : "false");
	put_amount(body, ",\"hops\":", side->hops == NO_ROUTE ? INFINITY : (double)side->hops);
	if (side->is_measured) {
		put_amount(body, ",\"rows\":", (double)measures->rows);
		put_amount(body, ",\"distinct_keys\":", (double)measures->distinct_keys);
		put_amount(body, ",\"bytes\":", (double)measures->packed_bytes);
		put_amount(body, ",\"hops_to_other\":",
		           measures->hops == NO_ROUTE ? INFINITY : (double)measures->hops);
	}
	put_u8(body, '}');
}

static void put_plan(struct buffer *body, const struct plan *plan)
{
	put_format(body, "\"plan\":\"P%u\",\"chosen\":\"P%u\"", plan->ran, plan->chosen);
	put_amount(body, ",\"estimates\":{\"P1\":", plan->estimates[PLAN_GATEWAY]);
	put_amount(body, ",\"P2\":", plan->estimates[PLAN_RIGHT_ORIGIN]);
	put_amount(body, ",\"P3\":", plan->estimates[PLAN_LEFT_ORIGIN]);
	put_amount(body, "},\"bytes_moved\":", (double)plan->job.byte_hops);
	put_amount(body, ",\"planning_bytes\":", (double)plan->planning_byte_hops);
	put_side(body, "left", &plan->sides[LEFT]);
	put_side(body, "right", &plan->sides[RIGHT]);
}

void join_put_explanation(struct session *session)
{
	const struct join *join = session->page.join;
	struct buffer *body = &session->body;

	if (!join->explains || !(join->plan || join->traversal))
		return;
	put_text(body, ",\"explain\":{");
	if (join->plan) {
		put_plan(body, join->plan);
	} else {
		const struct traversal_report *report = traversal_report(join->traversal);

		put_format(body, "\"plan\":\"traversal\",\"outer\":\"%s\"",
		           report->outer == LEFT ? "left" : "right");
		put_amount(body, ",\"bytes_moved\":", (double)report->byte_hops);
	}
	put_u8(body, '}');
}
