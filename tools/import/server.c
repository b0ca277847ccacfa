/*
 * Reads every page of a collection from an OGC API - Features server, and checks that none is lost.
 *
 * GDAL's driver takes an empty or unreadable page for the end, follows a loop of pages for ever,
 * and learns the fields from the first page alone. So its requests for items are answered here: all
 * the pages are fetched and checked, and then handed to it from a temporary file, with an example
 * of every field and type on the first. GDAL still finds the collections and converts the values.
 */
#include <cpl_conv.h>
#include <cpl_http.h>
#include <cpl_string.h>
#include <ctype.h>
#include <inttypes.h>
#include <json-c/json.h>
#include <ogr_core.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/table.h"
#include "base/text.h"
#include "import/import.h"
#include "tree/feature.h"

#define REPLAY_MARK "?cairn_page="
#define PAGE_MAX_BYTES "268435456"

enum {
	PAGE_FEATURES = 1000,
	LEADING_FEATURES = 10, /* that GDAL would have learned the fields from */
	COLLECTION_MAX_FEATURES = 100 * 1000 * 1000,
	REPLAYED_PAGE_BYTES = 256 * KIB,
	JSON_MAX_DEPTH = 128,
};

/* One pass through a collection's pages. */
struct pass {
	size_t limit; /* 0 leaves the page size to the server */
	bool keeps;   /* otherwise it only counts */
	uint64_t count, pages;
	int64_t announced; /* numberMatched, or -1 */
	size_t page_size;  /* the largest */
	bool ends_in_doubt;
	struct table seen; /* the hashes of the ids, and of the pages */
};

/* The collection that GDAL is reading. */
struct collection {
	char *path; /* its URL up to /items */
	char name[128];
	bool is_paged;       /* false if the reader takes one page for a whole file */
	struct buffer crs;   /* the first page's member, with a comma */
	struct buffer first; /* the features of the first page to hand over */
	struct table kinds;  /* the hashes of the fields and types that those show */
	FILE *rest;          /* the other features, one a line */
	bool is_handed_over, hides_ids;
};

struct server {
	struct import *import;
	const char *url; /* that GDAL has asked for, with these options */
	CSLConstList options;
	struct collection collection;
	bool is_fetching; /* so the request that comes is our own */
	bool was_refused; /* the last one, with a status from 400 to 499 */
	bool has_failed, lost_metadata;
	struct fault fault;
};

PRINTF_LIKE(2) static bool refuse(struct server *server, const char *format, ...)
{
	struct fault cause;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause.text, sizeof(cause.text), format, arguments);
	va_end(arguments);
	return fail(&server->fault, "collection '%s': %s", server->collection.name, cause.text);
}

static bool has_parameter(const char *url, struct bytes name)
{
	struct bytes rest = bytes_of(url);

	for (bytes_split(&rest, '?'); rest.size;) {
		struct bytes pair = bytes_split(&rest, '&');

		if (bytes_equal(bytes_split(&pair, '='), name))
			return true;
	}
	return false;
}

/* Adds to `url` the parameters of `other` that it lacks, such as a key, but none that page. */
static void put_parameters(struct buffer *url, const char *other)
{
	struct bytes rest = bytes_of(other);

	for (bytes_split(&rest, '?'); rest.size;) {
		struct bytes pair = bytes_split(&rest, '&'), value = pair;
		struct bytes name = bytes_split(&value, '=');
		const char *text = CPLSPrintf("%.*s", (int)url->size, buffer_bytes(url).data);

		if (has_parameter(text, name) || bytes_equal(name, LITERAL("limit")))
			continue;
		put_u8(url, strchr(text, '?') ? '&' : '?');
		put_bytes(url, pair);
	}
}

/* The collection's URL with more parameters, or with none if `paging` is empty. */
static void write_url(const struct server *server, struct buffer *url, const char *paging)
{
	buffer_clear(url);
	put_format(url, "%s%s%s", server->collection.path, *paging ? "?" : "", paging);
	put_parameters(url, server->url);
	put_u8(url, 0);
}

/* The host and port of an HTTP URL, without a user or password; empty for any other text. */
static struct bytes host_of(const char *url)
{
	const char *start = STARTS_WITH_CI(url, "http://") || STARTS_WITH_CI(url, "https://")
	                            ? strchr(url, '/') + 2
	                            : "";
	size_t size = strcspn(start, "/?#");
	const char *at = memrchr(start, '@', size);

	return at ? BYTES(at + 1, size - (size_t)(at + 1 - start)) : BYTES(start, size);
}

/* A link may be relative. One to the same server gets the password and the key that were given. */
static bool follow(struct server *server, struct buffer *url, const char *link)
{
	const char *path = server->collection.path;
	struct bytes home = host_of(path), host = host_of(link);
	int home_size = (int)((const char *)home.data + home.size - path);
	bool is_home =
		!host.size || (bytes_equal(host, home) && tolower(link[4]) == tolower(path[4]));

	buffer_clear(url);
	if (!is_home)
		put_text(url, link);
	else if (host.size)
		put_format(url, "%.*s%s", home_size, path, (const char *)host.data + host.size);
	else if (link[strcspn(link, ":/?")] == ':')
		return refuse(server, "the link to its next page is not HTTP");
	else if (*link == '/')
		put_format(url, "%.*s%s", home_size, path, link);
	else
		put_format(url, "%.*s%s",
		           (int)(strlen(path) - (*link == '?' ? 0 : strlen("items"))), path, link);
	if (is_home && server->collection.is_paged)
		put_parameters(url, server->import->source);
	put_u8(url, 0);
	return true;
}

/* Never NULL. A server that falls silent must not stop a watch for ever. */
static CPLHTTPResult *fetch(struct server *server, const char *url)
{
	char **options = CSLDuplicate(server->options);
	CPLHTTPResult *result;

	options = CSLSetNameValue(options, "CONNECTTIMEOUT",
	                          CPLGetConfigOption("GDAL_HTTP_CONNECTTIMEOUT", "30"));
	options =
		CSLSetNameValue(options, "TIMEOUT", CPLGetConfigOption("GDAL_HTTP_TIMEOUT", "300"));
	options = CSLSetNameValue(options, "MAX_FILE_SIZE", PAGE_MAX_BYTES);
	server->is_fetching = true;
	result = CPLHTTPFetch(url, options) ?: CPLCalloc(1, sizeof(*result));
	server->is_fetching = false;
	server->was_refused = result->pszErrBuf && strstr(result->pszErrBuf, "error code : 4") &&
	                      !strstr(result->pszErrBuf, ": 429");
	CSLDestroy(options);
	return result;
}

static json_object *member(json_object *object, const char *name)
{
	return json_object_object_get(object, name);
}

static const char *text_of(json_object *object, const char *name)
{
	return json_object_get_string(member(object, name)) ?: "";
}

static struct bytes json_of(json_object *value)
{
	return bytes_of(json_object_to_json_string_ext(value, JSON_C_TO_STRING_PLAIN) ?: "");
}

/* NULL unless it has an array of features. */
static json_object *fetch_page(struct server *server, const struct buffer *url, uint64_t number)
{
	json_tokener *parser = url->failed ? NULL : json_tokener_new_ex(JSON_MAX_DEPTH);
	json_object *page = NULL;
	CPLHTTPResult *result;

	if (!parser) {
		refuse(server, "out of memory");
		return NULL;
	}
	/* Some requests may be refused with no harm, and the others are reported here. */
	CPLPushErrorHandler(CPLQuietErrorHandler);
	result = fetch(server, (const char *)url->data);
	CPLPopErrorHandler();
	if (!result->pszErrBuf && !result->nStatus && result->pabyData)
		page = json_tokener_parse_ex(parser, (const char *)result->pabyData,
		                             result->nDataLen);
	if (!json_object_is_type(member(page, "features"), json_type_array)) {
		refuse(server, "page %" PRIu64 ": %s", number,
		       result->pszErrBuf ?: "it is cut short, or is not a GeoJSON collection");
		json_object_put(page);
		page = NULL;
	}
	json_tokener_free(parser);
	CPLHTTPDestroyResult(result);
	CPLErrorReset();
	return page;
}

/* Of several, the one for JSON. NULL if there is none. */
static const char *next_link(json_object *page)
{
	json_object *links = member(page, "links");
	const char *found = NULL;

	for (size_t i = 0;
	     json_object_is_type(links, json_type_array) && i < json_object_array_length(links);
	     i++) {
		json_object *link = json_object_array_get_idx(links, i);
		const char *type = text_of(link, "type");

		if (EQUAL(text_of(link, "rel"), "next") && *text_of(link, "href") &&
		    (!found || strstr(type, "geo+json") || strstr(type, "/json")))
			found = text_of(link, "href");
	}
	return found;
}

/* Values of one kind get one type of field from GDAL. */
static uint64_t kind_of(json_object *value)
{
	json_type type = json_object_get_type(value);
	uint64_t detail = 0;

	if (type == json_type_int) {
		detail = json_object_get_int64(value) != json_object_get_int(value);
	} else if (type == json_type_string) {
		const char *text = json_object_get_string(value);
		OGRField time;

		if (OGRParseDate(text, &time, 0))
			detail = 1U + !strchr(text, ':') + 2U * !strpbrk(text, "-/");
	} else if (type == json_type_array) {
		for (size_t i = 0; i < json_object_array_length(value); i++)
			detail |= BIT(json_object_get_type(json_object_array_get_idx(value, i)));
	}
	return detail << 8 | type;
}

static bool is_new_kind(struct collection *collection, const char *name, json_object *value)
{
	uint64_t key = feature_fingerprint(bytes_of(name)) + kind_of(value);

	if (table_get(&collection->kinds, key))
		return false;
	collection->first.failed |= !table_put(&collection->kinds, key, collection);
	return true;
}

static void keep_feature(struct server *server, json_object *feature, uint64_t place)
{
	struct collection *collection = &server->collection;
	json_object *properties = member(feature, "properties"), *id = member(feature, "id");
	bool leads = is_new_kind(collection, "", id) || !collection->is_paged ||
	             place < LEADING_FEATURES;
	struct bytes text;

	if (json_object_is_type(properties, json_type_object)) {
		/* GDAL shows a feature's own id as a field only if it is text. */
		if (json_object_is_type(id, json_type_int) && !member(properties, "id")) {
			if (server->import->id && !strcmp(server->import->id, "id"))
				json_object_object_add(properties, "id", json_object_get(id));
			collection->hides_ids = !server->import->id;
		}
		json_object_object_foreach(properties, name, value) leads |=
			is_new_kind(collection, name, value);
	}
	text = json_of(feature);
	collection->first.failed |= !text.size;
	if (leads) {
		put_text(&collection->first, collection->first.size ? "," : "");
		put_bytes(&collection->first, text);
	} else {
		fwrite(text.data, 1, text.size, collection->rest);
		fputc('\n', collection->rest);
	}
}

/* A feature that comes twice has taken the place of another. With no ids, whole pages are compared.
 */
static bool check_repeats(struct server *server, struct pass *pass, json_object *features)
{
	size_t size = json_object_array_length(features);

	for (int is_noting = 0; is_noting < 2; is_noting++) {
		for (size_t i = 0; i < size; i++) {
			json_object *id = member(json_object_array_get_idx(features, i), "id");
			uint64_t key;

			if (!id && i)
				continue;
			key = feature_fingerprint(json_of(id ?: features));
			if (!is_noting && table_get(&pass->seen, key))
				return refuse(server,
				              "page %" PRIu64 " repeats features of an earlier one",
				              pass->pages);
			if (is_noting && !table_put(&pass->seen, key, pass))
				return refuse(server, "out of memory");
		}
	}
	return true;
}

static bool take_page(struct server *server, struct pass *pass, json_object *page)
{
	json_object *features = member(page, "features"), *matched = member(page, "numberMatched");
	int64_t announced =
		json_object_is_type(matched, json_type_int) ? json_object_get_int64(matched) : -1;
	size_t size = json_object_array_length(features);

	if (!strcmp(text_of(member(page, "cairn"), "complete"), "false"))
		return refuse(server, "the gateway has only a part of it");
	if (pass->announced < 0)
		pass->announced = announced;
	if (announced >= 0 && announced != pass->announced)
		return refuse(server,
		              "it went from %" PRId64 " to %" PRId64
		              " features while it was being read",
		              pass->announced, announced);
	if (!size && next_link(page) && (int64_t)pass->count != pass->announced)
		return refuse(server, "page %" PRIu64 " is empty, but is not the last",
		              pass->pages);
	if (pass->count + size > COLLECTION_MAX_FEATURES)
		return refuse(server, "it has over %d features", COLLECTION_MAX_FEATURES);
	if (!check_repeats(server, pass, features))
		return false;
	if (pass->keeps && member(page, "crs") && !server->collection.crs.size)
		put_format(&server->collection.crs, "\"crs\":%s,",
		           json_of(member(page, "crs")).data);
	for (size_t i = 0; i < size; i++) {
		json_object *feature = json_object_array_get_idx(features, i);

		if (strcmp(text_of(feature, "type"), "Feature") != 0)
			return refuse(server, "page %" PRIu64 ": entry %zu is not a feature",
			              pass->pages, i + 1);
		if (pass->keeps)
			keep_feature(server, feature, pass->count + i);
	}
	/* After a page that was not full, an empty one is no surprise. */
	pass->ends_in_doubt = !size && (!pass->count || pass->count % pass->page_size == 0);
	pass->page_size = MAX(pass->page_size, size);
	pass->count += size;
	import_progress(server->import, server->collection.name, pass->count, "features fetched");
	return true;
}

/*
 * A server may refuse a page size, or cap it. One that caps it may still step on by what was asked
 * for, so the pass starts again with the size that it gave.
 */
static json_object *fetch_first_page(struct server *server, struct pass *pass, struct buffer *url)
{
	json_object *page;
	size_t size;

	write_url(server, url, CPLSPrintf("limit=%zu", pass->limit));
	page = fetch_page(server, url, 1);
	size = page ? json_object_array_length(member(page, "features")) : 0;
	if (page ? !size || size >= pass->limit || !next_link(page) : !server->was_refused)
		return page;
	json_object_put(page);
	write_url(server, url, size ? CPLSPrintf("limit=%zu", size) : "");
	return fetch_page(server, url, 1);
}

static bool read_pages(struct server *server, struct pass *pass)
{
	struct buffer url = { 0 };
	bool going = true, has_more = true;

	pass->announced = -1;
	while (going && has_more) {
		json_object *page = ++pass->pages == 1 ? fetch_first_page(server, pass, &url)
		                                       : fetch_page(server, &url, pass->pages);
		uint64_t before = pass->count;

		going = page && take_page(server, pass, page);
		has_more = going && next_link(page) && pass->count > before &&
		           (pass->announced < 0 || pass->count <= (uint64_t)pass->announced);
		going = going && (!has_more || follow(server, &url, next_link(page)));
		json_object_put(page);
	}
	buffer_free(&url);
	if (going && pass->announced >= 0 && pass->count != (uint64_t)pass->announced)
		return refuse(server,
		              "the server counts %" PRId64 " features, but its pages had %" PRIu64,
		              pass->announced, pass->count);
	return going;
}

/* Asks for what would follow the last feature. A server may refuse `offset`, or ignore it. */
static bool check_nothing_follows(struct server *server, const struct pass *pass)
{
	struct buffer url = { 0 };
	json_object *page, *id;
	bool follows;

	write_url(server, &url, CPLSPrintf("limit=1&offset=%" PRIu64, pass->count));
	page = fetch_page(server, &url, pass->pages + 1);
	buffer_free(&url);
	if (!page)
		return server->was_refused;
	id = member(json_object_array_get_idx(member(page, "features"), 0), "id");
	follows = id && !table_get(&pass->seen, feature_fingerprint(json_of(id)));
	json_object_put(page);
	return !follows ||
	       refuse(server, "its pages end after %" PRIu64 " features, but the server has more",
	              pass->count);
}

/* An empty page may be the end, or a fault. With pages of another size, the end is where it was. */
static bool count_again(struct server *server, const struct pass *first)
{
	struct pass second = { .limit = MAX(first->page_size, 2) - 1 };
	bool agrees = read_pages(server, &second) &&
	              (second.count == first->count ||
	               refuse(server, "its pages had %" PRIu64 " features, and then %" PRIu64,
	                      first->count, second.count));

	table_free(&second.seen);
	return agrees;
}

/* False if GDAL did not take every page of it. */
static bool close_collection(struct server *server)
{
	struct collection *collection = &server->collection;
	bool is_whole = !collection->path || collection->is_handed_over;

	if (!is_whole && !server->has_failed)
		refuse(server, "GDAL could not read all of its pages");
	CPLFree(collection->path);
	buffer_free(&collection->crs);
	buffer_free(&collection->first);
	table_free(&collection->kinds);
	if (collection->rest)
		fclose(collection->rest);
	*collection = (struct collection){ .hides_ids = collection->hides_ids };
	return is_whole;
}

static bool read_collection(struct server *server, size_t path_size, bool is_paged)
{
	struct collection *collection = &server->collection;
	const char *end = server->url + path_size - strlen("/items");
	const char *name = (const char *)memrchr(server->url, '/', (size_t)(end - server->url)) + 1;
	struct pass pass = { .limit = PAGE_FEATURES, .keeps = true };
	bool is_read;

	collection->path = CPLStrdup(server->url);
	collection->path[path_size] = 0;
	collection->is_paged = is_paged;
	snprintf(collection->name, sizeof(collection->name), "%.*s", (int)(end - name), name);
	collection->rest = tmpfile();
	is_read = (collection->rest || refuse(server, "cannot make a temporary file")) &&
	          read_pages(server, &pass);
	if (is_read && pass.announced < 0)
		is_read = check_nothing_follows(server, &pass) &&
		          (!pass.ends_in_doubt || count_again(server, &pass));
	table_free(&pass.seen);
	return is_read && ((!fflush(collection->rest) && !ferror(collection->rest)) ||
	                   refuse(server, "no room for a temporary file"));
}

/* The next few of the features that are not on the first page. */
static void put_rest(struct buffer *page, FILE *rest)
{
	size_t start = page->size, capacity = 0;
	char *line = NULL;
	ssize_t size;

	while (page->size < REPLAYED_PAGE_BYTES && (size = getline(&line, &capacity, rest)) > 0) {
		put_text(page, page->size > start ? "," : "");
		put_bytes(page, BYTES(line, (size_t)size));
	}
	free(line);
}

/*
 * `mark` is what follows REPLAY_MARK, a place in the file; or NULL for the first page. The link to
 * the next page comes back to answer(), and never reaches the network.
 */
static CPLHTTPResult *hand_over(struct server *server, const char *mark)
{
	struct collection *collection = &server->collection;
	struct buffer page = { 0 };
	CPLHTTPResult *result = NULL;
	off_t next;

	put_text(&page, "{\"type\":\"FeatureCollection\",");
	put_bytes(&page, buffer_bytes(&collection->crs));
	put_text(&page, "\"features\":[");
	page.failed |= fseeko(collection->rest, mark ? strtoll(mark, NULL, 10) : 0, SEEK_SET) != 0;
	if (mark)
		put_rest(&page, collection->rest);
	else
		put_bytes(&page, buffer_bytes(&collection->first));
	put_u8(&page, ']');
	next = ftello(collection->rest);
	if (fgetc(collection->rest) == EOF)
		collection->is_handed_over = true;
	else
		put_format(&page,
		           ",\"links\":[{\"rel\":\"next\",\"href\":\"http://replay.invalid/"
		           "items" REPLAY_MARK "%lld\"}]",
		           (long long)next);
	put_u8(&page, '}');
	put_u8(&page, 0);
	if (page.failed || collection->first.failed || collection->crs.failed ||
	    ferror(collection->rest) || page.size > INT32_MAX) {
		refuse(server, "out of memory, or of temporary space");
	} else {
		result = CPLCalloc(1, sizeof(*result));
		result->pszContentType = CPLStrdup("application/geo+json");
		result->pabyData = (GByte *)CPLStrdup((const char *)page.data);
		result->nDataLen = (int)page.size - 1;
	}
	buffer_free(&page);
	return result;
}

static CPLHTTPResult *answer_items(struct server *server, size_t path_size, bool is_paged)
{
	const struct collection *collection = &server->collection;
	const char *mark = strstr(server->url, REPLAY_MARK);

	if (mark && collection->path)
		return hand_over(server, mark + strlen(REPLAY_MARK));
	if (collection->path && collection->is_paged == is_paged &&
	    bytes_equal(bytes_of(collection->path), BYTES(server->url, path_size)))
		return hand_over(server, NULL);
	return close_collection(server) && read_collection(server, path_size, is_paged)
	               ? hand_over(server, NULL)
	               : NULL;
}

/* GDAL goes on without a schema that it could not get, and then gives the fields other types. */
static CPLHTTPResult *answer_other(struct server *server)
{
	CPLHTTPResult *result = fetch(server, server->url);

	if (result->pszErrBuf && !server->was_refused && strstr(server->url, "/collections")) {
		server->lost_metadata = true;
		if (!server->has_failed)
			fault_set(&server->fault, "the server did not describe its collections: %s",
			          result->pszErrBuf);
	}
	return result;
}

/* NULL leaves the request to GDAL. */
static CPLHTTPResult *answer(const char *url, CSLConstList options, GDALProgressFunc progress,
                             void *progress_context, CPLHTTPFetchWriteFunc write,
                             void *write_context, void *context)
{
	bool is_driver = STARTS_WITH(CSLFetchNameValueDef(options, "PERSISTENT", ""), "OAPIF");
	size_t path_size = strcspn(url, "?"), suffix_size = strlen("/items");
	struct server *server = context;
	CPLHTTPResult *result;

	if (server->is_fetching || write || !host_of(url).size ||
	    CSLFetchNameValue(options, "CLOSE_PERSISTENT"))
		return NULL;
	server->url = url;
	server->options = options;
	if (!STARTS_WITH(url + path_size - suffix_size, "/items") ||
	    (!is_driver && !strstr(url, "/collections/")))
		return is_driver ? answer_other(server) : NULL;
	result = server->has_failed ? NULL : answer_items(server, path_size, is_driver);
	if (result)
		return result;
	server->has_failed = true;
	result = CPLCalloc(1, sizeof(*result));
	result->nStatus = 1;
	result->pszErrBuf = CPLStrdup(server->fault.text);
	CPLError(CE_Failure, CPLE_AppDefined, "%s", server->fault.text);
	return result;
}

bool import_checking_pages(struct import *import, bool (*read)(struct import *import))
{
	struct server server = { import };
	bool imported;

	CPLHTTPPushFetchCallback(answer, &server);
	imported = read(import);
	CPLHTTPPopFetchCallback();
	/* The URL of a plain file is tried as a server too, and may fail as one in any way. */
	server.has_failed |= server.lost_metadata && (server.collection.path || !imported);
	if (!close_collection(&server) && imported)
		server.has_failed = true;
	if (server.has_failed)
		return fail(&import->fault, "%s: %s; nothing was changed", import->shown,
		            server.fault.text);
	if (imported && server.collection.hides_ids)
		put_text(&import->summary,
		         "  the server numbers its features; --id id keeps those numbers as ids\n");
	return imported;
}
