#include "cli/gateway_options.h"

#include <net/if.h>
#include <unistd.h>

#include "base/text.h"
#include "cache/cache.h"
#include "store/keyfile.h"

static void add_trusted(const struct command_line *line, struct mesh_settings *settings,
                        const char *text)
{
	struct public_key key;
	struct fault fault;

	if (!key_parse(key.bytes, bytes_of(text)) && !keyfile_read(key.bytes, text, &fault))
		options_refuse_at(
			line, text,
			"--trust: '%s' is neither a public key nor a file that holds one; "
			"'cairn pubkey' prints it",
			text);
	for (unsigned i = 0; i < settings->trusted_count; i++)
		if (!memcmp(&settings->trusted[i], &key, sizeof(key)))
			return;
	settings->trusted[settings->trusted_count++] = key;
}

static void add_origin(const struct command_line *line, struct gateway_options *options,
                       const char *text)
{
	struct endpoint endpoint = daemon_endpoint(line, "origin", text, ORIGIN_PORT);

	if (!endpoint.host[0])
		options_refuse_at(line, text, "--origin: '%s' names no host", text);
	options->origins[options->settings.uplink_count] = endpoint;
	options->settings.uplinks[options->settings.uplink_count++] = text;
}

static void check_interfaces(const struct command_line *line, const struct texts *names)
{
	for (unsigned i = 0; i < names->count; i++) {
		if (strlen(names->at[i]) >= IF_NAMESIZE)
			options_refuse_at(line, names->at[i],
			                  "--mesh: '%s' is too long for an interface's name",
			                  names->at[i]);
		for (unsigned earlier = 0; earlier < i; earlier++)
			if (!strcmp(names->at[i], names->at[earlier]))
				options_refuse_at(line, names->at[i], "--mesh: '%s' is given twice",
				                  names->at[i]);
	}
}

/* What the flags say, where it is not yet what the options need. */
struct words {
	unsigned profile, beacon_policy, datapath, forms, replacement;
	unsigned handover, region_size, top_up, prefetch, groups;
	const char *position;
	struct texts trusted, origins;
	const char *http;
	size_t disk_bytes;
};

/* A size that no flag has given */
#define UNSET SIZE_MAX

static void apply_profile(bool is_small, struct gateway_options *options)
{
	struct mesh_settings *settings = &options->settings;

	if (settings->cache_bytes == UNSET)
		settings->cache_bytes = is_small ? 4 * MIB : mesh_defaults().cache_bytes;
	if (settings->join_bytes == UNSET)
		settings->join_bytes = is_small ? 2 * MIB : mesh_defaults().join_bytes;
	if (settings->pending_bytes == UNSET)
		settings->pending_bytes = is_small ? 2 * MIB : mesh_defaults().pending_bytes;
	if (is_small && !options->daemon.client_bytes)
		options->daemon.client_bytes = HTTP_MIN_BUDGET_BYTES;
	options->sat_capacity = is_small ? 4096 : SAT_MAX_RECORDS;
	options->daemon.max_connections = is_small ? 64 : 0;
}

static void interpret_policies(const struct command_line *line, const struct words *words,
                               struct gateway_options *options)
{
	static const unsigned region_sizes_m[] = { 100, 1000, 10000, 100000 };
	struct mesh_settings *settings = &options->settings;
	double place[2] = { 0 };

	settings->handover = words->handover;
	settings->region_m = region_sizes_m[words->region_size];
	settings->tops_up = words->top_up;
	settings->prefetch = words->prefetch ? PREFETCH_POPULAR : PREFETCH_OFF;
	settings->groups = words->groups;
	if (words->position && options->gpsd_name)
		options_refuse_at(line, words->position, "give --position or --gpsd, not both");
	if (words->position && (parse_numbers(bytes_of(words->position), place, 2) != 2 ||
	                        fabs(place[0]) > 180 || fabs(place[1]) > 90))
		options_refuse_at(line, words->position,
		                  "--position: '%s' is not LON,LAT in degrees", words->position);
	options->has_position = words->position;
	options->position = (struct point){ place[0], place[1] };
	if (options->gpsd_name)
		options->gpsd = daemon_endpoint(line, "gpsd", options->gpsd_name, GPSD_PORT);
}

static void interpret(const struct command_line *line, const struct words *words,
                      struct gateway_options *options)
{
	static const struct replacement_policy *const replacements[] = { &replacement_ccr,
		                                                         &replacement_grd3,
		                                                         &replacement_value };
	struct mesh_settings *settings = &options->settings;
	struct hosting *hosting = &options->hosting;

	if (!words->trusted.count && !hosting->store.path)
		options_refuse(line, "--trust PUBKEY is required");
	if (!hosting->store.path && (hosting->token_path || hosting->store.restored))
		options_refuse_at(line, hosting->token_path,
		                  "--write-token and --restored need --store");
	settings->beacon_policy = words->beacon_policy;
	settings->forms = words->forms;
	settings->replacement = replacements[words->replacement];
	options->datapath = words->datapath;
	options->http = daemon_endpoint(line, "http", words->http, HTTP_PORT);
	hosting->listen = daemon_endpoint(line, "listen", hosting->listen_text, ORIGIN_PORT);
	for (unsigned i = 0; i < words->trusted.count; i++)
		add_trusted(line, settings, words->trusted.at[i]);
	for (unsigned i = 0; i < words->origins.count; i++)
		add_origin(line, options, words->origins.at[i]);
	check_interfaces(line, &options->interfaces);
	interpret_policies(line, words, options);
	apply_profile(words->profile, options);
	if (words->disk_bytes && !options->daemon.state_directory)
		options_refuse(line, "--disk-size needs --state-dir");
	if (options->daemon.state_directory)
		settings->disk_bytes = words->disk_bytes
		                               ? words->disk_bytes
		                               : MAX(settings->cache_bytes, (size_t)MIN_DISK_BYTES);
	settings->paces_keeping = settings->background_rate != UNSET;
	if (!settings->paces_keeping)
		settings->background_rate = mesh_defaults().background_rate;
}

#define POLICY_FLAGS(options, words)                                                               \
	{ "position", "LON,LAT", "where this gateway stands", FLAG_TEXT, &(words)->position },     \
		{ "gpsd", "HOST:PORT", "or follow its position there", FLAG_TEXT,                  \
		  &(options)->gpsd_name },                                                         \
		{ "region-size", "100|1000|10000|100000",                                          \
		  "the side of an MGRS region, in metres (1000)", FLAG_CHOICE,                     \
		  &(words)->region_size },                                                         \
		{ "handover", "sole|jettison|off",                                                 \
		  "what it gives neighbors on leaving or stopping (sole)", FLAG_CHOICE,            \
		  &(words)->handover },                                                            \
		{ "top-up", "off|on", "fill free room with its regions' data (off)", FLAG_CHOICE,  \
		  &(words)->top_up },                                                              \
		{ "prefetch", "off|on", "fetch rare features near popular ones (off)",             \
		  FLAG_CHOICE, &(words)->prefetch },                                               \
		{ "groups", "off|on", "share one cache with a one-hop group (off)", FLAG_CHOICE,   \
		  &(words)->groups },                                                              \
	{                                                                                          \
		"background-rate", "SIZE",                                                         \
			"bytes a second for these and seeding (128K); if given, for kept areas "   \
			"too",                                                                     \
			FLAG_SIZE, &(options)->settings.background_rate, 0, 1e9                    \
	}

void gateway_options_parse(struct gateway_options *options, int argc, char **argv)
{
	struct mesh_settings *settings = &options->settings;
	struct words words = { .http = "127.0.0.1:7462", .region_size = 1 };
	const struct flag flags[] = {
		{ "mesh-key", "FILE", "the key that 'cairn keygen' printed", FLAG_TEXT,
		  &options->daemon.key_path, .required = true },
		{ "trust", "PUBKEY", "what 'cairn pubkey' printed, or a file of it; repeatable",
		  FLAG_TEXTS, &words.trusted, .max = MAX_ORIGINS },
		{ "mesh", "IFACE", "find neighbors on this interface; repeatable", FLAG_TEXTS,
		  &options->interfaces, .max = MAX_INTERFACES },
		{ "origin", "HOST:PORT", "an origin to connect to; repeatable", FLAG_TEXTS,
		  &words.origins, .max = MAX_UPLINKS },
		{ "http", "ADDR:PORT", "where clients connect (127.0.0.1:7462)", FLAG_TEXT,
		  &words.http },
		DAEMON_FLAGS(&options->daemon),
		{ "profile", "normal|small", "small fits in 16 MiB (normal)", FLAG_CHOICE,
		  &words.profile },
		{ "cache-size", "SIZE", "memory for cached data (64M)", FLAG_SIZE,
		  &settings->cache_bytes, 0, (double)(SIZE_MAX / 2) },
		{ "state-dir", "DIR", "keep the cache there over restarts", FLAG_TEXT,
		  &options->daemon.state_directory },
		{ "disk-size", "SIZE", "for the cache and kept areas there (as --cache-size)",
		  FLAG_SIZE, &words.disk_bytes, MIN_DISK_BYTES, (double)(SIZE_MAX / 2) },
		{ "save-interval", "SECONDS", "between saves of what has changed (60)",
		  FLAG_SECONDS, &settings->save_interval_us, 0.01, 1e6 },
		{ "pending-size", "SIZE",
		  "for edits that await the origin; half for one token (32M)", FLAG_SIZE,
		  &settings->pending_bytes, 16 * KIB, 1e9 },
		{ "admin-token", "FILE", "the token that 'cairn keep' and 'cairn seed' then need",
		  FLAG_TEXT, &options->daemon.admin_token_path },
		{ "pin-dir", "DIR", "where the BPF maps are pinned (/sys/fs/bpf/cairn)", FLAG_TEXT,
		  &options->pin_directory },
		{ "datapath", "xdp-native|xdp-generic|socket",
		  "the first way to try of taking beacons (xdp-native)", FLAG_CHOICE,
		  &words.datapath },
		{ "beacon-interval", "SECONDS", "between heartbeats (2)", FLAG_SECONDS,
		  &settings->beacon_interval_us, 0.05, 3600 },
		{ "beacon-policy", "adaptive|periodic",
		  "changes go out at once, or with the heartbeat (adaptive)", FLAG_CHOICE,
		  &words.beacon_policy },
		{ "lambda", "HOPS", "how far away a helper may be (3)", FLAG_COUNT,
		  &settings->lambda, 0, MAX_LAMBDA },
		{ "uplink-weight", "HOPS", "how many hops more than one the uplink counts for (1)",
		  FLAG_COUNT, &settings->uplink_weight, 0, MAX_HOPS },
		{ "origin-timeout", "SECONDS", "how long a silent origin may delay an answer (5)",
		  FLAG_SECONDS, &settings->origin_timeout_us, 0.1, 3600 },
		{ "helper-timeout", "SECONDS", "the same for a silent neighbor (1)", FLAG_SECONDS,
		  &settings->helper_timeout_us, 0.05, 60 },
		{ "index-form", "adaptive|full|compact",
		  "how much of an index node is fetched (adaptive)", FLAG_CHOICE, &words.forms },
		{ "replacement", "ccr|grd3|value", "what the cache drops first (ccr)", FLAG_CHOICE,
		  &words.replacement },
		JOIN_MEMORY_FLAG(settings),
		POLICY_FLAGS(options, &words),
		{ "store", "FILE", "be the origin of this store too; the next flags are for that",
		  FLAG_TEXT, &options->hosting.store.path },
		HOSTING_FLAGS(&options->hosting),
		{ 0 },
	};
	const struct command_line line = {
		.name = "gateway",
		.about = "Serves OGC API - Features from its cache, then its neighbors', then the "
			 "origin.\n"
			 "With no --origin it reaches the origin through its neighbors. With no "
			 "--mesh it is\n"
			 "a plain proxy, and needs no privileges. It stays in the foreground, and "
			 "stops on\n"
			 "SIGTERM. On SIGHUP it reads the mesh key again.",
		.example = "cairn gateway --mesh-key mesh.key --trust \"$(cairn pubkey --store "
			   "maps.cairn)\" \\\n"
			   "      --mesh wlan0 --origin maps.example.org:7460",
		.flags = flags,
	};

	*options = (struct gateway_options){ mesh_defaults(), .pin_directory = "/sys/fs/bpf/cairn",
		                             .hosting = HOSTING_DEFAULTS };
	settings->cache_bytes = settings->join_bytes = settings->pending_bytes =
		settings->background_rate = UNSET;
	options_parse(&line, argc, argv);
	interpret(&line, &words, options);
}
