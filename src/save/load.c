/*
 * load.c
 *		Reads the items of a saved file into a store.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/fd.h"

#include "ops/clock.h"
#include "save/load.h"
#include "save/stream.h"

/* It stays in the processor's cache, and grows only for an item that is longer. */
#define BUFFER_BYTES ((size_t) 256 << 10)

typedef struct Input
{
	int fd;
	off_t offset;
	int error; /* an errno */
} Input;

static size_t
read_some(void *arg, char *bytes, size_t len)
{
	Input *input = arg;
	ssize_t got;

	do
	{
		CHECK_FOR_INTERRUPTS();
		got = pread(input->fd, bytes, len, input->offset);
	} while (got < 0 && errno == EINTR);

	if (got < 0)
	{
		input->error = errno;
		return 0;
	}
	input->offset += got;
	return got;
}

static char *
enlarge(char *buffer, size_t capacity)
{
	return repalloc_huge(buffer, capacity);
}

/* A rate limit in a bigint map is several numbers, of which SQL sees the first. */
static bool
has_possible_length(const ItemInfo *info, int value_len)
{
	return value_len < 0 || (info->value_len > 0 && info->value_len % (uint32) value_len == 0);
}

/* A group's buckets are fetched together, as each is a miss in the processor's cache. */
static void
load_group(const Store *store, const StreamItem *items, int count, int value_len,
		   LoadResult *result)
{
	StoreKey keys[STORE_PREFETCH_GROUP];
	Ticks now = clock_fast();

	for (int i = 0; i < count; i++)
	{
		store_key(&store->geometry, items[i].key, items[i].key_len, &keys[i]);
		store_prefetch_bucket(store, &keys[i]);
	}
	for (int i = 0; i < count; i++)
	{
		StoreStatus status = STORE_AGAIN;

		if (!has_possible_length(&items[i].info, value_len))
			status = STORE_REFUSED;
		while (status == STORE_AGAIN)
			status = shard_restore(store, &keys[i], now, items[i].value, &items[i].info);

		if (status == STORE_OK)
			result->loaded++;
		else if (status == STORE_REFUSED)
			result->problem = "The file has an impossible item.";
		else if (status != STORE_ABSENT)
			result->refused++;
	}
}

static LoadResult
load_file(const SavedFile *file, const Store *store, int value_len)
{
	Input input = {.fd = OpenTransientFile(file->paths.file, O_RDONLY | PG_BINARY),
				   .offset = SAVE_HEADER_BYTES};
	StreamReader reader = {.read = read_some,
						   .enlarge = enlarge,
						   .arg = &input,
						   .capacity = BUFFER_BYTES,
						   .max_value = store->max_value};
	StreamItem items[STORE_PREFETCH_GROUP];
	LoadResult result = {0};
	int count;

	if (input.fd < 0)
		return (LoadResult){.problem = psprintf("The file could not be read: %m.")};
	reader.buffer = palloc(BUFFER_BYTES);
	stream_read_begin(&reader);
	while (result.problem == NULL &&
		   (count = stream_read_items(&reader, items, STORE_PREFETCH_GROUP)) > 0)
		load_group(store, items, count, value_len, &result);
	pfree(reader.buffer);
	(void) CloseTransientFile(input.fd);

	/* Versions of deleted items must not be given out again, even if the clock has gone back. */
	for (uint32 shard = 0; shard < store->geometry.shards; shard++)
		shard_raise_version(store, shard, file->header.last_version);

	result.refused += reader.skipped;
	if (input.error != 0)
		result.problem = psprintf("The file could not be read: %s.", strerror(input.error));
	else if (result.problem == NULL)
		result.problem = reader.problem;
	return result;
}

/*
 * Loads a valid file into an empty store that nobody else can reach, so no lock is taken.  Every
 * value must have value_len bytes or a multiple of them, unless that is negative.  A bad file is no
 * error, but this checks for interrupts.
 *
 * In the geometry that it was saved from, every item finds room: see shard_restore().
 */
LoadResult
save_load(const SavedFile *file, const Store *store, int value_len)
{
	Store loading = *store;
	LoadResult result;

	if (!same_geometry(&store->geometry, &file->header.geometry))
		return load_file(file, store, value_len);

	loading.evict = EVICT_NONE;
	loading.spends_reserve = true;
	result = load_file(file, &loading, value_len);
	if (result.refused == 0 || result.problem != NULL || !loading.sliding)
		return result;

	/* Items from before the map began to slide had no room for their last use, and get none now. */
	loading.sliding = false;
	for (uint32 shard = 0; shard < loading.geometry.shards; shard++)
	{
		(void) shard_clear(&loading, shard, &(uint32){0}, &(uint64){0});
		shard_reset_counters(&loading, shard);
	}
	return load_file(file, &loading, value_len);
}
