/*
 * Any bytes are imported as GeoJSON or as a table, or are refused with a message. So too for the
 * rewriting of KML's field names, and the check of a gzip file.
 */
#include <cpl_error.h>
#include <cpl_string.h>
#include <cpl_vsi.h>
#include <limits.h>

#include "fuzz.h"
#include "import/kml.h"
#include "import/packed.h"
#include "import/text_file.h"

#define PATH "/vsimem/input"

static bool read_text(struct import *import)
{
	static struct draft *draft;
	struct text_file file;
	bool imported;

	if (!draft)
		draft = draft_open_in_memory(&(struct signing_key){ { 1 } }, &import->fault);
	/* Nothing is committed, so each input meets an empty store. */
	require(draft && draft_resume(draft, SECOND_US, &import->fault));
	import->draft = draft;
	imported = text_file_open(&file, PATH, false, NULL, &import->fault) &&
	           (geojson_start(file.text) == SIZE_MAX ? import_delimited(import, file.text)
	                                                 : import_geojson(import, file.text));
	require(!imported || (import->layers == 1 && import->summary.size));
	text_file_close(&file);
	return imported;
}

static bool rewrite_kml(struct import *import)
{
	struct kml kml = { 0 };
	bool opened = packing_of(PATH) == PACKING_ZIP || kml_open(&kml, import, PATH);

	vector_for_each(name, &kml.names)
		require(name->given[0] && !strpbrk(name->given, "<>&\"' "));
	kml_close(&kml);
	return opened;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	/* Each reader is given a start, so that short inputs reach its depths. */
	static const char *const starts[] = {
		"",
		"name,lat,lon\n",
		"{\"type\":\"Feature\",\"geometry\":{\"type\":\"Polygon\",\"coordinates\":[[[",
		"<ExtendedData><SchemaData><SimpleData name=\"a\"/><Data name=\"",
		"\x1f\x8b\x08",
	};
	struct reader in = fuzz_input(data, size);
	struct import import = {
		.source = PATH, .shown = PATH, .stem = "input", .ttl_s = UINT_MAX
	};
	const char *start = starts[read_u8(&in) % ARRAY_SIZE(starts)];
	struct buffer file = { 0 };
	bool taken;

	CPLSetErrorHandler(CPLQuietErrorHandler);
	put_text(&file, start);
	put_bytes(&file, in.rest);
	VSIFCloseL(VSIFileFromMemBuffer(PATH, file.data, file.size, false));
	if (packing_of(PATH) == PACKING_GZIP)
		taken = packed_check(PATH, PACKING_GZIP, &import.fault);
	else
		taken = start[0] == '<' ? rewrite_kml(&import) : read_text(&import);
	require(taken || import.fault.text[0]);
	VSIUnlink(PATH);
	CSLDestroy(import.layer_names);
	buffer_free(&import.summary);
	buffer_free(&file);
	return 0;
}
