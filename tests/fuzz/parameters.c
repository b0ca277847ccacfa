/* A query string is refused with a reason, or gives a query that any relay will accept. */
#include "api/parameters.h"

#include "fuzz.h"
#include "search/remainder.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct remainder sent = { .budget_bytes = 1 }, got = { 0 };
	struct parameters parameters;
	struct buffer scratch = { 0 };

	if (parameters_read(&parameters, fuzz_input(data, size).rest, FOR_ITEMS | FOR_JOIN,
	                    &scratch)) {
		sent.query = parameters.query;
		require(sent.query.limit && vector_push(&sent.leads, (struct lead){ 0 }));
		buffer_clear(&scratch);
		remainder_encode(&scratch, &sent);
		require(remainder_decode(&got, &(struct reader){ buffer_bytes(&scratch) }) ==
		        REMAINDER_DECODED);
	} else {
		require(parameters.complaint);
	}
	remainder_free(&sent);
	remainder_free(&got);
	buffer_free(&scratch);
	return 0;
}
