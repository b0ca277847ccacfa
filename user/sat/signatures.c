#include "sat/signatures.h"

#include <string.h>

void signatures_init(struct signatures *signatures, struct sat *sat)
{
	signatures->sat = sat;
	signatures->reads = 0;
	memset(signatures->keys, 0, sizeof(signatures->keys));
}

static const struct sat_record *record_of(struct signatures *signatures, uint32_t layer,
                                          uint32_t node)
{
	struct sat_record *record = &signatures->records[node % SIGNATURES_KEPT];
	struct node_key *key = &signatures->keys[node % SIGNATURES_KEPT];

	if (layer && key->layer == layer && key->node == node)
		return record;
	*key = (struct node_key){ layer, node };
	signatures->reads++;
	if (!signatures->sat || !signatures->sat->record(signatures->sat, *key, record))
		*record = (struct sat_record){ 0 };
	return record;
}

signature_t signature_of_node(struct signatures *signatures, uint32_t layer, uint32_t node)
{
	return record_of(signatures, layer, node)->signature;
}

signature_t signature_of_child(struct signatures *signatures, uint32_t layer, uint32_t parent,
                               unsigned place)
{
	const struct sat_record *record = record_of(signatures, layer, parent);
	signature_t signature = 0;

	for_each_bit(slot, record->signature)
		signature |= (record->held[slot] >> place & 1) << slot;
	return signature;
}
