/* An edit or a verdict off a link, and the body of a write as the origin takes it. */
#include "tree/edit.h"
#include "edit/submission.h"
#include "fuzz.h"
#include "tree/feature.h"
#include "tree/survey.h"

/* What is stored must be JSON, so it must be taken again and stay the same. */
static void try_body(struct bytes body)
{
	struct submission first = { 0 }, again = { 0 };
	struct buffer feature = { 0 };
	struct survey survey = { 0 };
	struct fault fault;

	if (submission_read(&first, body, &fault)) {
		feature_write(&feature, first.id.size ? buffer_bytes(&first.id) : LITERAL("1"),
		              buffer_bytes(&first.geometry), buffer_bytes(&first.properties));
		require(submission_read(&again, buffer_bytes(&feature), &fault) &&
		        bytes_equal(buffer_bytes(&first.geometry), buffer_bytes(&again.geometry)));
		survey_stored(&survey, 1, buffer_bytes(&feature));
	}
	survey_free(&survey);
	buffer_free(&feature);
	submission_free(&first);
	submission_free(&again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct bytes input = fuzz_input(data, size).rest;
	const struct write_key key = { { 1 } };
	struct verdict verdict;
	struct edit edit;

	require(!edit_decode(&edit, input) || !edit_is_authentic(input, &key));
	require(!verdict_decode(&verdict, input, LITERAL("the MAC of some edit"), &key) ||
	        verdict.kind < VERDICT_DONE);
	try_body(input);
	return 0;
}
