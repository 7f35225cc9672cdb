/*
 * format.c
 *		The format of a saved file: a header, and then a stream of items.
 *
 * The header has a checksum of its own, because memory is allocated by what it says before the rest
 * of the file has been read.
 *
 *	item:		| key_len 2 | parts 2 | value_len 4 | version 8 | updated_at 4 |
 *				| lifetime 8, deadline 8, if expiring | access_count 8, accessed_at 4, if touched |
 *				| key | value |
 *	trailer:	| zero 4 | items 8 | checksum 8 |
 *
 * The trailer is as long as the fixed part of an item, so a reader can always ask for that much.
 */
#include <stdint.h>
#include <string.h>

#include "save/format.h"

#define MAGIC "PARTMAP\n"
#define MAGIC_BYTES (sizeof(MAGIC) - 1)
#define CHECKED_BYTES (SAVE_HEADER_BYTES - 4)

/* An item's header has 52 bits for its version. */
#define MAX_VERSION (((uint64_t) 1 << 52) - 1)

#define FIXED_BYTES 20
#define EXTENT_BYTES 8 /* its first three fields, which tell how long the item is */
#define END_BYTES 4    /* the zero that begins the trailer */
#define CHECKSUM_BYTES 8

#define PART_EXPIRING 1
#define PART_TOUCHED 2
#define PART_COLLECTION 4 /* adds no bytes */
#define EXPIRING_BYTES 16
#define TOUCHED_BYTES 12

_Static_assert(FIXED_BYTES + EXPIRING_BYTES + TOUCHED_BYTES == STREAM_MAX_PREFIX,
			   "the longest prefix has both parts");

#define CUT_SHORT "The file is cut short."

static inline uint64_t
swap_if_big_endian(uint64_t number)
{
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
	return __builtin_bswap64(number);
#else
	return number;
#endif
}

/* Writes the low bytes of a number, at most 8, little-endian, and moves *at past them. */
static inline void
put_number(char **at, uint64_t number, size_t bytes)
{
	number = swap_if_big_endian(number);
	memcpy(*at, &number, bytes);
	*at += bytes;
}

/* Reads what put_number() wrote, and moves *at past it. */
static inline uint64_t
take_number(const char **at, size_t bytes)
{
	uint64_t number = 0;

	memcpy(&number, *at, bytes);
	*at += bytes;
	return swap_if_big_endian(number);
}

static uint32_t
header_checksum(const char *bytes)
{
	return crc32_ieee((const uint8_t *) bytes, CHECKED_BYTES);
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
	put_number(&at, header_checksum(bytes), 4);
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
	if (take_number(&at, 4) != header_checksum(bytes))
		return "The checksum of the file's header is wrong.";
	if (partitioner > PARTITION_SHA1 || header->last_version > MAX_VERSION ||
		!is_possible(&header->geometry))
		return "The file's header describes an impossible map.";
	header->geometry.partitioner = (Partitioner) partitioner;
	return NULL;
}

/* Starts a stream, once the caller has set its part of the writer. */
void
stream_write_begin(StreamWriter *writer)
{
	XXH64_reset(&writer->checksum, 0);
}

static void
flush(StreamWriter *writer)
{
	XXH64_update(&writer->checksum, writer->buffer, writer->used);
	if (!writer->failed && writer->used > 0)
		writer->failed = !writer->write(writer->arg, writer->buffer, writer->used);
	writer->used = 0;
}

/* Where up to STREAM_MAX_PREFIX bytes can be put. */
static char *
room_for_prefix(StreamWriter *writer)
{
	if (writer->capacity - writer->used < STREAM_MAX_PREFIX)
		flush(writer);
	return writer->buffer + writer->used;
}

/* Adds a piece of the value of the last item. */
void
stream_write_bytes(StreamWriter *writer, const char *bytes, size_t len)
{
	while (len > writer->capacity - writer->used)
	{
		size_t part = writer->capacity - writer->used;

		memcpy(writer->buffer + writer->used, bytes, part);
		writer->used += part;
		flush(writer);
		bytes += part;
		len -= part;
	}
	memcpy(writer->buffer + writer->used, bytes, len);
	writer->used += len;
}

/* Adds an item without its value, whose info->value_len bytes go to stream_write_bytes() next. */
void
stream_write_item(StreamWriter *writer, const char *key, uint32_t key_len, const ItemInfo *info)
{
	bool expiring = info->lifetime != TICKS_FOREVER || info->deadline != TICKS_FOREVER;
	bool touched = info->access_count != 0 || info->accessed_at != info->updated_at;
	char *at = room_for_prefix(writer);

	put_number(&at, key_len, 2);
	put_number(&at,
			   (expiring ? PART_EXPIRING : 0) | (touched ? PART_TOUCHED : 0) |
				   (info->collection ? PART_COLLECTION : 0),
			   2);
	put_number(&at, info->value_len, 4);
	put_number(&at, info->version, 8);
	put_number(&at, info->updated_at, 4);
	if (expiring)
	{
		put_number(&at, info->lifetime, 8);
		put_number(&at, info->deadline, 8);
	}
	if (touched)
	{
		put_number(&at, info->access_count, 8);
		put_number(&at, info->accessed_at, 4);
	}
	writer->used = at - writer->buffer;
	writer->items++;
	stream_write_bytes(writer, key, key_len);
}

/* Adds the trailer, and returns whether the whole stream was written. */
bool
stream_write_end(StreamWriter *writer)
{
	char *at = room_for_prefix(writer);

	put_number(&at, 0, END_BYTES);
	put_number(&at, writer->items, 8);
	writer->used = at - writer->buffer;
	flush(writer);

	at = writer->buffer;
	put_number(&at, XXH64_digest(&writer->checksum), CHECKSUM_BYTES);
	writer->used = CHECKSUM_BYTES;
	flush(writer);
	return !writer->failed;
}

/* Starts a stream, once the caller has set its part of the reader. */
void
stream_read_begin(StreamReader *reader)
{
	XXH64_reset(&reader->checksum, 0);
}

/* Reads until the buffer has so many unread bytes, which moves them.  False if the file ends. */
static bool
refill(StreamReader *reader, size_t wanted)
{
	XXH64_update(&reader->checksum, reader->buffer, reader->start);
	memmove(reader->buffer, reader->buffer + reader->start, reader->end - reader->start);
	reader->end -= reader->start;
	reader->start = 0;

	if (wanted > reader->capacity)
	{
		reader->buffer = reader->enlarge(reader->buffer, wanted);
		reader->capacity = wanted;
	}
	while (reader->end < wanted)
	{
		size_t got =
			reader->read(reader->arg, reader->buffer + reader->end, reader->capacity - reader->end);

		if (got == 0)
			return false;
		reader->end += got;
	}
	return true;
}

/* Passes over so many bytes, which still count for the checksum.  False if the file ends. */
static bool
skip(StreamReader *reader, uint64_t bytes)
{
	while (bytes > reader->end - reader->start)
	{
		bytes -= reader->end - reader->start;
		reader->start = reader->end;
		if (!refill(reader, 1))
			return false;
	}
	reader->start += bytes;
	return true;
}

/* What the fixed part of an item says.  The trailer has neither a key nor parts. */
typedef struct Extent
{
	uint32_t key_len;
	uint32_t parts;
	uint32_t value_len;
	uint64_t bytes; /* of the whole item */
} Extent;

static inline Extent
measure(const char *at)
{
	Extent extent;

	extent.key_len = (uint32_t) take_number(&at, 2);
	extent.parts = (uint32_t) take_number(&at, 2);
	extent.value_len = (uint32_t) take_number(&at, 4);
	extent.bytes = (uint64_t) extent.value_len + extent.key_len + FIXED_BYTES +
				   (extent.parts & PART_EXPIRING ? EXPIRING_BYTES : 0) +
				   (extent.parts & PART_TOUCHED ? TOUCHED_BYTES : 0);
	return extent;
}

static inline bool
is_item(Extent extent)
{
	return extent.key_len >= 1 && extent.key_len <= STORE_MAX_KEY &&
		   extent.parts <= (PART_EXPIRING | PART_TOUCHED | PART_COLLECTION);
}

/* Takes the next item if the buffer has all of it, and there is nothing special about it. */
static inline bool
take_item(StreamReader *reader, StreamItem *item)
{
	const char *at = reader->buffer + reader->start;
	Extent extent;

	if (reader->end - reader->start < FIXED_BYTES)
		return false;
	extent = measure(at);
	if (!is_item(extent) || extent.value_len > reader->max_value ||
		extent.bytes > reader->end - reader->start)
		return false;

	at += EXTENT_BYTES;
	item->info = (ItemInfo){.value_len = extent.value_len,
							.collection = (extent.parts & PART_COLLECTION) != 0};
	item->info.version = take_number(&at, 8);
	item->info.updated_at = item->info.accessed_at = (uint32_t) take_number(&at, 4);
	if (extent.parts & PART_EXPIRING)
	{
		item->info.lifetime = take_number(&at, 8);
		item->info.deadline = take_number(&at, 8);
	}
	if (extent.parts & PART_TOUCHED)
	{
		item->info.access_count = take_number(&at, 8);
		item->info.accessed_at = (uint32_t) take_number(&at, 4);
	}
	item->key = at;
	item->key_len = extent.key_len;
	item->value = at + extent.key_len;
	reader->start += extent.bytes;
	reader->items++;
	return true;
}

/* Returns NULL if the trailer matches the items and ends the file, or else what is wrong. */
static const char *
check_trailer(StreamReader *reader)
{
	const char *at = reader->buffer + reader->start + END_BYTES;
	uint64_t items = take_number(&at, 8);
	uint64_t checksum = take_number(&at, CHECKSUM_BYTES);
	bool goes_on;

	reader->start += FIXED_BYTES - CHECKSUM_BYTES;
	goes_on = refill(reader, CHECKSUM_BYTES + 1);
	if (checksum != XXH64_digest(&reader->checksum) || items != reader->items)
		return "The file's checksum is wrong.";
	return goes_on ? "The file goes on after its end." : NULL;
}

/* Deals with whatever kept take_item() from taking one.  Returns false if the stream is over. */
static bool
advance(StreamReader *reader)
{
	Extent extent;

	if (reader->end - reader->start < FIXED_BYTES && !refill(reader, FIXED_BYTES))
	{
		reader->problem = CUT_SHORT;
		return false;
	}
	extent = measure(reader->buffer + reader->start);
	if (extent.key_len == 0 && extent.parts == 0)
	{
		reader->problem = check_trailer(reader);
		return false;
	}

	if (!is_item(extent))
		reader->problem = "The file has an impossible item.";
	else if (extent.value_len > reader->max_value)
	{
		reader->items++;
		reader->skipped++;
		reader->problem = skip(reader, extent.bytes) ? NULL : CUT_SHORT;
	}
	else if (extent.bytes > reader->end - reader->start && !refill(reader, extent.bytes))
		reader->problem = CUT_SHORT;
	return reader->problem == NULL;
}

/*
 * Reads from 1 to "most" items, which stay valid until the next call, and returns how many.  Their
 * keys have a possible length, and nothing else about them is checked.
 *
 * Returns 0 when the stream is over, and must not be called after that.  Only if "problem" is NULL
 * then has the checksum matched, so nobody may be shown an item any sooner.
 */
int
stream_read_items(StreamReader *reader, StreamItem *items, int most)
{
	int count = 0;

	do
	{
		while (count < most && take_item(reader, &items[count]))
			count++;
	} while (count == 0 && advance(reader));
	return count;
}
