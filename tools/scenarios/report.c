/* A study's results as a table and as JSON. */
#include "scenarios/study.h"

const struct metric_name metric_names[METRICS] = {
	[HIT_LOCAL] = { "hit_local", "features from the own cache", 3 },
	[HIT_PEERS] = { "hit_peers", "features from peers", 3 },
	[HIT_ORIGIN] = { "hit_origin", "features from an origin", 3 },
	[TRAFFIC_BYTES] = { "traffic_bytes", "traffic, bytes a query", 0 },
	[LATENCY_S] = { "latency_s", "latency, s", 2 },
	[PEER_CONNECTIONS] = { "peer_connections", "connections a query", 1 },
	[ENERGY] = { "energy", "energy, bytes a result byte", 2 },
	[ENERGY_UPKEEP] = { "energy_upkeep", "  of which upkeep", 2 },
	[ANSWERED_WITH_NO_ORIGIN] = { "answered_with_no_origin", "answered with no origin", 3 },
	[INCOMPLETE] = { "incomplete", "incomplete answers", 3 },
	[HOPS_TO_ORIGIN] = { "hops_to_origin", "hops to an origin", 2 },
	[SENT_BYTES_A_SECOND] = { "sent_bytes_per_s", "a client sends, bytes/s", 0 },
	[RADIO_BYTES] = { "radio_bytes", "all radio bytes, a query", 0 },
	[HIT_BYTES] = { "hit_bytes", "bytes given with no wait", 3 },
	[FALSE_MISSES] = { "false_miss_rate", "false-miss rate", 3 },
	[RESPONSE_S] = { "response_s", "response time of a byte, s", 3 },
	[HELD] = { "held_in_region", "data held in the region", 3 },
	[SURVIVING] = { "held_after_loss", "  with a third lost", 3 },
	[QUERIES] = { "queries", "queries", 0 },
	[WRONG_ANSWERS] = { "wrong_answers", "wrong answers", 0 },
};

static void print_point(const struct study *study, unsigned point)
{
	int width = study->seeds > 1 ? 15 : 13;
	char title[64] = "";

	if (study->sweep->axis)
		snprintf(title, sizeof(title), "%s: %g", study->sweep->axis,
		         study->sweep->values[point]);
	printf("%s%-29s", point ? "\n" : "", title);
	for_each_bit(scheme, study->schemes)
		printf("%*s", width, study->scenario->schemes[scheme].name);
	for_each_bit(metric, study->scenario->metrics) {
		printf("\n%-29s", metric_names[metric].label);
		for_each_bit(scheme, study->schemes) {
			struct summary summary = study->summaries[point][scheme][metric];
			int decimals = metric_names[metric].decimals;
			char cell[64];

			if (study->seeds > 1)
				snprintf(cell, sizeof(cell), "%.*f ±%.*f", decimals, summary.mean,
				         decimals, summary.spread);
			else
				snprintf(cell, sizeof(cell), "%.*f", decimals, summary.mean);
			printf("%*s", width + (study->seeds > 1), cell); /* ± takes two bytes */
		}
	}
	putchar('\n');
}

void report_table(const struct study *study)
{
	for (unsigned point = 0; point < study->sweep->count; point++)
		print_point(study, point);
	if (study->seeds > 1)
		printf("\nMeans and standard deviations over seeds %u to %u.\n", study->model.seed,
		       study->model.seed + study->seeds - 1);
}

static void print_schemes(const struct study *study, unsigned point, bool spreads)
{
	const char *comma = "";

	printf("\"%s\":{", spreads ? "spread" : "schemes");
	for_each_bit(scheme, study->schemes) {
		printf("%s\"%s\":{", comma, study->scenario->schemes[scheme].name);
		for_each_bit(metric, study->scenario->metrics) {
			struct summary summary = study->summaries[point][scheme][metric];

			printf("%s\"%s\":%.9g", metric ? "," : "", metric_names[metric].key,
			       spreads ? summary.spread : summary.mean);
		}
		putchar('}');
		comma = ",";
	}
	putchar('}');
}

static void print_means_and_spreads(const struct study *study, unsigned point)
{
	print_schemes(study, point, false);
	if (study->seeds > 1) {
		putchar(',');
		print_schemes(study, point, true);
	}
}

void report_json(const struct study *study)
{
	printf("{\"scenario\":\"%s\",\"seed\":%u,\"seeds\":%u,", study->scenario->name,
	       study->model.seed, study->seeds);
	if (!study->sweep->axis) {
		print_means_and_spreads(study, 0);
		puts("}");
		return;
	}
	printf("\"sweep\":\"%s\",\"points\":[", study->sweep->name);
	for (unsigned point = 0; point < study->sweep->count; point++) {
		printf("%s{\"value\":%g,", point ? "," : "", study->sweep->values[point]);
		print_means_and_spreads(study, point);
		putchar('}');
	}
	puts("]}");
}
