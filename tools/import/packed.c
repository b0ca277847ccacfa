#include "import/packed.h"

#include <cpl_conv.h>
#include <cpl_string.h>
#include <cpl_vsi.h>
#include <zlib.h>

#include "base/bytes.h"
#include "cairn_limits.h"
#include "endian_le.h"

enum {
	/* Real data packs to a tenth or a twentieth. Past this size the ratio is held to. */
	ANY_RATIO_MAX_BYTES = 128 * MIB,
	MAX_RATIO = 200,
	MAX_MEMBERS = 10000,
	PIECE_BYTES = 64 * KIB,
	TAR_BLOCK_BYTES = 512,
	TAR_MAGIC_AT = 257,

	/* The header before each member of a zip file */
	ZIP_FLAGS_AT = 6,
	ZIP_METHOD_AT = 8,
	ZIP_CRC_AT = 14,
	ZIP_SIZE_AT = 18,
	ZIP_LENGTHS_AT = 26, /* of the name and the extras that follow the header */
	ZIP_HEADER_BYTES = 30,
	ZIP_ENCRYPTED_OR_SIZED_LATER = 0x09,
};

#define DAMAGED "the archive is damaged or cut short"

enum packing packing_of(const char *path)
{
	uint8_t head[TAR_BLOCK_BYTES] = { 0 };
	VSILFILE *in = VSIFOpenL(path, "rb");

	if (!in)
		return PACKING_NONE;
	VSIFReadL(head, 1, sizeof(head), in);
	VSIFCloseL(in);
	if (!memcmp(head, "\x1f\x8b", 2))
		return PACKING_GZIP;
	if (!memcmp(head, "PK\3\4", 4))
		return PACKING_ZIP;
	return !memcmp(head + TAR_MAGIC_AT, "ustar", 5) && memchr(head, 0, sizeof(head))
	               ? PACKING_TAR
	               : PACKING_NONE;
}

char *packed_inside(const char *path, enum packing packing)
{
	if (packing == PACKING_GZIP)
		return CPLStrdup(CPLSPrintf("/vsigzip/%s", path));
	return CPLStrdup(CPLSPrintf("/vsi%s/{%s}", packing == PACKING_ZIP ? "zip" : "tar", path));
}

static bool check_ratio(uint64_t unpacked, uint64_t packed, struct fault *fault)
{
	return unpacked <= ANY_RATIO_MAX_BYTES || unpacked / MAX_RATIO <= packed ||
	       fail(fault,
	            "it unpacks to over %d MiB and over %d times its size, which is the limit; if "
	            "it "
	            "is real data, unpack it first",
	            ANY_RATIO_MAX_BYTES / MIB, MAX_RATIO);
}

/* A gzip file may be several streams end to end, and may be padded with zeros. */
static bool check_gzip(VSILFILE *in, struct fault *fault)
{
	uint8_t packed[PIECE_BYTES], unpacked[PIECE_BYTES];
	uint64_t taken = 0, made = 0;
	z_stream stream = { 0 };
	int status = inflateInit2(&stream, MAX_WBITS + 16);
	bool fits = true;

	while (fits && (status == Z_OK || status == Z_STREAM_END)) {
		if (!stream.avail_in) {
			stream.next_in = packed;
			stream.avail_in = (unsigned)VSIFReadL(packed, 1, sizeof(packed), in);
			taken += stream.avail_in;
		}
		if (status == Z_STREAM_END && (!stream.avail_in || !stream.next_in[0]))
			break;
		if (status == Z_STREAM_END)
			inflateReset(&stream);
		stream.next_out = unpacked;
		stream.avail_out = sizeof(unpacked);
		status = inflate(&stream, Z_NO_FLUSH);
		made += sizeof(unpacked) - stream.avail_out;
		fits = check_ratio(made, taken, fault);
	}
	inflateEnd(&stream);
	return fits && (status == Z_STREAM_END || fail(fault, DAMAGED));
}

/* A tar file that was cut between two members lacks only its closing block of zeros. */
static bool check_tar_end(VSILFILE *in, uint64_t size, struct fault *fault)
{
	static const uint8_t zeros[TAR_BLOCK_BYTES];
	uint8_t last[TAR_BLOCK_BYTES];

	return (size >= sizeof(last) && !VSIFSeekL(in, size - sizeof(last), SEEK_SET) &&
	        VSIFReadL(last, sizeof(last), 1, in) && !memcmp(last, zeros, sizeof(last))) ||
	       fail(fault, DAMAGED);
}

/* GDAL ignores the checksum of a zip member that is stored as it is, so those are compared here. */
static bool check_stored(VSILFILE *in, struct fault *fault)
{
	uint8_t header[ZIP_HEADER_BYTES], piece[PIECE_BYTES];
	uint64_t at = 0;

	while (!VSIFSeekL(in, at, SEEK_SET) && VSIFReadL(header, sizeof(header), 1, in) &&
	       !memcmp(header, "PK\3\4", 4) &&
	       !(header[ZIP_FLAGS_AT] & ZIP_ENCRYPTED_OR_SIZED_LATER)) {
		uint32_t left = le32_load(header + ZIP_SIZE_AT),
			 lengths = le32_load(header + ZIP_LENGTHS_AT);
		unsigned long sum = 0;

		at += sizeof(header) + (lengths & 0xffff) + (lengths >> 16);
		if (left == UINT32_MAX || VSIFSeekL(in, at, SEEK_SET))
			break;
		at += left;
		if (header[ZIP_METHOD_AT])
			continue;
		for (size_t got = 1; left && got; left -= (uint32_t)got) {
			got = VSIFReadL(piece, 1, MIN(left, sizeof(piece)), in);
			sum = crc32(sum, piece, (unsigned)got);
		}
		if (sum != le32_load(header + ZIP_CRC_AT))
			return fail(fault, DAMAGED);
	}
	return true;
}

/* GDAL compares a compressed member's checksum when it comes to the end. */
static bool is_whole(const char *path, uint64_t size)
{
	VSILFILE *in = VSIFOpenL(path, "rb");
	uint8_t piece[PIECE_BYTES];
	uint64_t total = 0;

	if (!in)
		return false;
	CPLErrorReset();
	for (size_t got = 1; got && total <= size; total += got)
		got = VSIFReadL(piece, 1, sizeof(piece), in);
	VSIFCloseL(in);
	return total == size && CPLGetLastErrorType() < CE_Failure;
}

static bool check_members(const char *folder, uint64_t packed_size, struct fault *fault)
{
	char **names = VSIReadDirRecursive(folder);
	bool good = names || fail(fault, DAMAGED);
	uint64_t total = 0;

	if (CSLCount(names) > MAX_MEMBERS)
		good = fail(fault, "it holds over %d files, which is the limit", MAX_MEMBERS);
	for (char **name = names; good && *name; name++) {
		char *path = CPLStrdup(CPLSPrintf("%s/%s", folder, *name));
		VSIStatBufL about;

		if (!VSIStatL(path, &about) && VSI_ISREG(about.st_mode)) {
			/* A Shapefile's table is mostly padding, and is read a row at a time. */
			total += (uint64_t)about.st_size /
			         (EQUAL(CPLGetExtension(path), "dbf") ? 4 : 1);
			good = check_ratio(total, packed_size, fault) &&
			       (is_whole(path, (uint64_t)about.st_size) ||
			        fail(fault, DAMAGED ", or needs a password: '%s' cannot be read",
			             *name));
		}
		CPLFree(path);
	}
	CSLDestroy(names);
	return good;
}

bool packed_check(const char *path, enum packing packing, struct fault *fault)
{
	VSILFILE *in = VSIFOpenL(path, "rb");
	char *inside = packed_inside(path, packing);
	VSIStatBufL about;
	bool good;

	if (!in || VSIStatL(path, &about))
		good = fail(fault, "it cannot be read");
	else if (packing == PACKING_GZIP)
		good = check_gzip(in, fault);
	else
		good = (packing == PACKING_TAR ? check_tar_end(in, (uint64_t)about.st_size, fault)
		                               : check_stored(in, fault)) &&
		       check_members(inside, (uint64_t)about.st_size, fault);
	if (in)
		VSIFCloseL(in);
	CPLFree(inside);
	return good;
}
