/*
 * header.c
 *		The header of a saved file.
 *
 * It has a checksum of its own, because memory is allocated by what it says before the rest of the
 * file has been read.
 */
#include "save/endian.h"
#include "save/header.h"

#define MAGIC "PARTMAP\n"
#define MAGIC_BYTES (sizeof(MAGIC) - 1)
#define CHECKED_BYTES (SAVE_HEADER_BYTES - 4)

/* An item's header has 52 bits for its version. */
#define MAX_VERSION (((uint64_t) 1 << 52) - 1)

/* The CRC-32 of zlib.  For so few bytes it needs no table. */
static uint32_t
checksum(const char *bytes)
{
	uint32_t crc = UINT32_MAX;

	for (int i = 0; i < CHECKED_BYTES; i++)
	{
		crc ^= (uint8_t) bytes[i];
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
	}
	return ~crc;
}

/* Writes SAVE_HEADER_BYTES bytes. */
void
save_header_encode(const SaveHeader *header, char *bytes)
{
	char *at = bytes + MAGIC_BYTES;

	memcpy(bytes, MAGIC, MAGIC_BYTES);
	put_number(&at, SAVE_FORMAT_VERSION, 4);
	put_number(&at, header->relation, 4);
	put_number(&at, header->incarnation, 8);
	put_number(&at, header->format, 8);
	put_number(&at, header->voucher, 8);
	put_number(&at, header->last_version, 8);
	put_number(&at, header->geometry.bytes, 8);
	put_number(&at, header->geometry.secret, 8);
	put_number(&at, header->geometry.shards, 4);
	put_number(&at, header->geometry.partitioner, 4);
	put_number(&at, checksum(bytes), 4);
}

static bool
is_possible(const StoreGeometry *geometry)
{
	return geometry->shards >= 1 && geometry->shards <= STORE_MAX_SHARDS &&
		   geometry->bytes >= geometry->shards * STORE_MIN_SHARD_BYTES &&
		   geometry->bytes <= geometry->shards * STORE_MAX_SHARD_BYTES &&
		   geometry->bytes <= SIZE_MAX / 2;
}

/*
 * Reads the first "len" bytes of a file, which may be anything.  Returns NULL if they are a header
 * whose geometry a store can have, and otherwise a sentence that says what is wrong.
 */
const char *
save_header_decode(const char *bytes, size_t len, SaveHeader *header)
{
	const char *at;
	uint64_t version;
	uint64_t partitioner;

	if (len < SAVE_HEADER_BYTES)
		return "The file is cut short.";
	if (memcmp(bytes, MAGIC, MAGIC_BYTES) != 0)
		return "The file is not a saved map.";
	at = bytes + MAGIC_BYTES;
	version = take_number(&at, 4);
	if (version < 1 || version > SAVE_FORMAT_VERSION)
		return "The file has a format version that this release does not know.";

	header->relation = (uint32_t) take_number(&at, 4);
	header->incarnation = take_number(&at, 8);
	header->format = take_number(&at, 8);
	header->voucher = take_number(&at, 8);
	header->last_version = take_number(&at, 8);
	header->geometry.bytes = take_number(&at, 8);
	header->geometry.secret = take_number(&at, 8);
	header->geometry.shards = (uint32_t) take_number(&at, 4);
	partitioner = take_number(&at, 4);
	if (take_number(&at, 4) != checksum(bytes))
		return "The checksum of the file's header is wrong.";
	if (partitioner > PARTITION_SHA1 || header->last_version > MAX_VERSION ||
		!is_possible(&header->geometry))
		return "The file's header describes an impossible map.";
	header->geometry.partitioner = (Partitioner) partitioner;
	return NULL;
}
