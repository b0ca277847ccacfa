#include "sat/signatures.h"

void signatures_init(struct signatures *signatures, struct sat *sat)
{
	signatures->sat = sat;
	signatures->reads = 0;
	signatures->filled = 0;
}

const struct sat_record *signatures_record(struct signatures *signatures, uint32_t layer,
                                           uint32_t node)
{
	struct sat_record *record = &signatures->records[node % SIGNATURES_KEPT];
	struct node_key *key = &signatures->keys[node % SIGNATURES_KEPT];
	uint64_t bit = UINT64_C(1) << node % SIGNATURES_KEPT;

	if (signatures->filled & bit && key->layer == layer && key->node == node)
		return record;
	*key = (struct node_key){ layer, node };
	signatures->filled |= bit;
	signatures->reads++;
	if (!signatures->sat || !signatures->sat->record(signatures->sat, *key, record))
		*record = (struct sat_record){ 0 };
	return record;
}

signature_t signature_of_child(struct signatures *signatures, uint32_t layer, uint32_t parent,
                               unsigned place)
{
	const struct sat_record *record = signatures_record(signatures, layer, parent);
	signature_t signature = 0;

	for_each_bit(slot, record->signature)
		signature |= (record->held[slot] >> place & 1) << slot;
	return signature;
}
