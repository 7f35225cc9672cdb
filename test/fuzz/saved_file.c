/*
 * saved_file.c
 *		A libFuzzer target for the reader of saved files.
 *
 * The input is read as a file, and must do no harm.  As random bytes never have the right checksum,
 * it is also taken as a list of items, which are written out.  That stream must read back exactly,
 * whatever the sizes of the buffers, and must be refused once it is altered or cut short.
 */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "save/format.h"

#define GROUP 4
#define MAX_KEY 32
#define MAX_VALUE 200

typedef struct File
{
	char *bytes;
	size_t len;
	size_t at;
	size_t step; /* the most that one read gives */
} File;

static bool
append(void *arg, const char *bytes, size_t len)
{
	File *file = arg;

	file->bytes = realloc(file->bytes, file->len + len);
	assert(file->bytes != NULL);
	memcpy(file->bytes + file->len, bytes, len);
	file->len += len;
	return true;
}

static size_t
read_step(void *arg, char *bytes, size_t len)
{
	File *file = arg;

	len = len < file->step ? len : file->step;
	len = len < file->len - file->at ? len : file->len - file->at;
	memcpy(bytes, file->bytes + file->at, len);
	file->at += len;
	return len;
}

static char *
enlarge(char *buffer, size_t capacity)
{
	assert(capacity <= STREAM_MAX_PREFIX + STORE_MAX_KEY + MAX_VALUE);
	buffer = realloc(buffer, capacity);
	assert(buffer != NULL);
	return buffer;
}

static uint64_t
add_to_digest(uint64_t digest, const StreamItem *item)
{
	const ItemInfo *info = &item->info;
	uint64_t numbers[] = {info->version,      info->lifetime,   info->deadline,
						  info->access_count, info->updated_at, info->accessed_at};

	digest = XXH64(numbers, sizeof(numbers), digest);
	digest = XXH64(item->key, item->key_len, digest);
	return XXH64(item->value, info->value_len, digest);
}

/* Returns whether the stream is sound.  The digest reads every byte of every item. */
static bool
read_stream(File file, uint64_t *digest)
{
	StreamReader reader = {.read = read_step,
						   .enlarge = enlarge,
						   .arg = &file,
						   .capacity = STREAM_MAX_PREFIX + file.step,
						   .max_value = MAX_VALUE};
	StreamItem items[GROUP];
	int count;

	*digest = 0;
	reader.buffer = malloc(reader.capacity);
	stream_read_begin(&reader);
	while ((count = stream_read_items(&reader, items, GROUP)) > 0)
	{
		for (int i = 0; i < count; i++)
		{
			assert(items[i].key_len >= 1 && items[i].key_len <= STORE_MAX_KEY);
			*digest = add_to_digest(*digest, &items[i]);
		}
	}
	free(reader.buffer);
	return reader.problem == NULL;
}

/* Three bytes give an item's lengths and parts.  Returns the digest of those that are not skipped.
 */
static uint64_t
write_stream(File *file, const uint8_t *data, size_t size)
{
	StreamWriter writer = {.write = append, .arg = file, .capacity = STREAM_MAX_PREFIX + data[0]};
	uint64_t digest = 0;

	writer.buffer = malloc(writer.capacity);
	stream_write_begin(&writer);
	for (size_t at = 0; at + 3 + MAX_KEY <= size && at + 3 + data[at + 1] <= size; at += 8)
	{
		uint64_t number = XXH64(data, at + 3, 0);
		uint8_t parts = data[at + 2];
		StreamItem item = {.key = (const char *) data + at + 3,
						   .key_len = 1 + data[at] % MAX_KEY,
						   .value = (const char *) data + at + 3,
						   .info = {.version = number,
									.lifetime = parts & 1 ? number >> 8 : 0,
									.deadline = parts & 2 ? number >> 16 : 0,
									.access_count = parts & 4 ? number >> 24 : 0,
									.updated_at = (uint32_t) number,
									.accessed_at = (uint32_t) number + (parts & 8),
									.value_len = data[at + 1]}};

		stream_write_item(&writer, item.key, item.key_len, &item.info);
		stream_write_bytes(&writer, item.value, item.info.value_len);
		if (item.info.value_len <= MAX_VALUE)
			digest = add_to_digest(digest, &item);
	}
	assert(stream_write_end(&writer));
	free(writer.buffer);
	return digest;
}

static void
check_stream(const uint8_t *data, size_t size)
{
	File file = {.step = 1 + data[size - 1]};
	uint64_t written = write_stream(&file, data, size);
	uint64_t choice = XXH64(data, size, 0);
	char *victim = file.bytes + choice % file.len;
	char flip = (char) (1 + (choice >> 32) % 255);
	uint64_t digest;

	assert(read_stream(file, &digest) && digest == written);
	*victim = (char) (*victim ^ flip);
	assert(!read_stream(file, &digest));
	*victim = (char) (*victim ^ flip);
	file.len = victim - file.bytes;
	assert(!read_stream(file, &digest));
	free(file.bytes);
}

/* A header that is accepted has a geometry that a store can be opened with, and only one encoding.
 */
static void
check_header(const char *bytes, size_t len)
{
	char again[SAVE_HEADER_BYTES];
	SaveHeader header;
	Store store;

	if (save_header_decode(bytes, len, &header) != NULL)
		return;
	store_open(&store, NULL, &header.geometry);
	assert(store.stride * header.geometry.shards <= header.geometry.bytes && store.max_value > 0);
	save_header_encode(&header, again);
	assert(memcmp(again, bytes, sizeof(again)) == 0);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char bytes[SAVE_HEADER_BYTES];
	SaveHeader header;
	uint64_t digest;

	check_header((const char *) data, size);
	if (size >= sizeof(header))
	{
		memcpy(&header, data, sizeof(header));
		header.last_version >>= data[0] % 64;
		header.geometry.bytes >>= data[1] % 64;
		header.geometry.shards >>= data[2] % 32;
		header.geometry.partitioner = (Partitioner) (data[3] % 8);
		save_header_encode(&header, bytes);
		check_header(bytes, sizeof(bytes));
	}
	if (size > 0)
	{
		(void) read_stream((File){.bytes = (char *) data, .len = size, .step = 1 + size % 100},
						   &digest);
		check_stream(data, size);
	}
	return 0;
}
