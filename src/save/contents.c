/*
 * contents.c
 *		Writes a map's items to its saved file, and reads them back into a store.
 *
 * The file needs no temporary name.  If its writer dies halfway, the server's next start is a
 * recovery, which removes the voucher.
 */
#include "postgres.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/timestamp.h"

#include "ops/clock.h"
#include "save/contents.h"

/* It stays in the processor's cache, and grows only for an item that is longer. */
#define BUFFER_BYTES ((size_t) 256 << 10)

typedef struct Input
{
	int fd;
	off_t offset;
	int error; /* an errno */
} Input;

/* The disk works on this much while the next is gathered, so the final fsync has little to do. */
#define WRITEBACK_BYTES ((off_t) 4 << 20)

/* What is left free for the shutdown checkpoint, unless it is over a quarter of the disk. */
#define HEADROOM_WAL_SEGMENTS 4

typedef struct Output
{
	int fd;
	off_t written;
	off_t written_back;
	int error; /* an errno */
} Output;

/* This and enlarge() are the StreamReader's callbacks. */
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

/* One pass over the file: see save_load(). */
static LoadResult
read_contents(const SavedFile *file, const Store *store, int value_len)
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

	Assert(file->state == SAVED_VALID);
	if (!same_geometry(&store->geometry, &file->header.geometry))
		return read_contents(file, store, value_len);

	loading.evict = EVICT_NONE;
	loading.spends_reserve = true;
	result = read_contents(file, &loading, value_len);
	if (result.refused == 0 || result.problem != NULL || !loading.sliding)
		return result;

	/* Items from before the map began to slide had no room for their last use, and get none now. */
	loading.sliding = false;
	for (uint32 shard = 0; shard < loading.geometry.shards; shard++)
	{
		(void) shard_clear(&loading, shard, &(uint32){0}, &(uint64){0});
		shard_reset_counters(&loading, shard);
	}
	return read_contents(file, &loading, value_len);
}

/* The shutdown checkpoint comes after us, and a disk that is full would make it fail. */
static bool
leaves_headroom(int fd, size_t bytes)
{
	struct statvfs status;
	uint64 headroom;

	if (fstatvfs(fd, &status) != 0 || status.f_blocks == 0)
		return true;
	headroom = Min((uint64) wal_segment_size * HEADROOM_WAL_SEGMENTS,
				   (uint64) status.f_blocks * status.f_frsize / 4);
	return (uint64) status.f_bavail * status.f_frsize >= bytes + headroom;
}

/* The StreamWriter's callback.  A failure is left in output->error. */
static bool
write_all(void *arg, const char *bytes, size_t len)
{
	Output *output = arg;

	if (!leaves_headroom(output->fd, len))
		output->error = ENOSPC;
	while (len > 0 && output->error == 0)
	{
		ssize_t done = write(output->fd, bytes, len);

		if (done > 0)
		{
			bytes += done;
			len -= done;
			output->written += done;
		}
		else if (done == 0 || errno != EINTR)
			output->error = done == 0 ? ENOSPC : errno;
	}

#ifdef HAVE_SYNC_FILE_RANGE
	/* Not pg_flush_data(), for which a failure is a PANIC.  The fsync will report it. */
	if (enableFsync && output->written - output->written_back >= WRITEBACK_BYTES)
	{
		(void) sync_file_range(output->fd, output->written_back,
							   output->written - output->written_back, SYNC_FILE_RANGE_WRITE);
		output->written_back = output->written;
	}
#endif
	return output->error == 0;
}

static void
write_item(void *writer, WalkedItem *item)
{
	const char *piece;
	uint32 len;

	stream_write_item(writer, item->key, item->key_len, &item->info);
	while ((piece = walk_value_piece(item, &len)) != NULL)
		stream_write_bytes(writer, piece, len);
}

/* Returns the number of items.  A failure is left in output->error. */
static uint64
write_contents(Output *output, SaveHeader header, const Store *store)
{
	StreamWriter writer = {.write = write_all,
						   .arg = output,
						   .buffer = palloc(BUFFER_BYTES),
						   .capacity = BUFFER_BYTES};
	Ticks now = clock_exact();

	for (uint32 shard = 0; shard < store->geometry.shards; shard++)
		header.last_version = Max(header.last_version, shard_last_version(store, shard));
	save_header_encode(&header, writer.buffer);
	writer.failed = !write_all(output, writer.buffer, SAVE_HEADER_BYTES);

	stream_write_begin(&writer);
	for (uint32 shard = 0; shard < store->geometry.shards; shard++)
	{
		for (uint32 from = 0; from != WALK_END && !writer.failed;)
			from = shard_walk(store, shard, from, now, write_item, &writer);
	}
	if (stream_write_end(&writer) && pg_fsync(output->fd) != 0)
		output->error = errno;
	pfree(writer.buffer);
	return writer.items;
}

/* Items may be login tokens, so not even a data directory with group access shares them. */
static int
create_file(const SavePaths *paths, uint64 *voucher)
{
	if ((mkdir(paths->directory, S_IRWXU) != 0 && errno != EEXIST) ||
		(unlink(paths->file) != 0 && errno != ENOENT) || !saved_file_create_voucher(paths, voucher))
		return -1;
	return OpenTransientFilePerm(paths->file, O_WRONLY | O_CREAT | O_EXCL | PG_BINARY,
								 S_IRUSR | S_IWUSR);
}

/*
 * Saves a store whose shards are all frozen, for a map that has no voucher, and logs that.  If it
 * cannot, it gives a WARNING and leaves no file.
 */
void
save_write(const SavePaths *paths, const MapIdentity *identity, const Store *store)
{
	SaveHeader header = {.relation = identity->relation,
						 .incarnation = identity->incarnation,
						 .format = identity->format,
						 .geometry = store->geometry};
	TimestampTz start = GetCurrentTimestamp();
	Output output = {.fd = create_file(paths, &header.voucher)};
	uint64 items = 0;

	if (output.fd < 0)
		output.error = errno;
	else
	{
		items = write_contents(&output, header, store);
		if (CloseTransientFile(output.fd) != 0 && output.error == 0)
			output.error = errno;
	}
	if (output.error == 0 && (fsync_fname_ext(paths->directory, true, false, LOG) != 0 ||
							  fsync_fname_ext(paths->database, true, false, LOG) != 0))
		output.error = EIO;

	if (output.error == 0)
	{
		ereport(LOG, errmsg("saved %llu items of map %u of database %u in %ld ms",
							(unsigned long long) items, identity->relation, identity->database,
							TimestampDifferenceMilliseconds(start, GetCurrentTimestamp())));
		return;
	}
	saved_file_remove(paths, WARNING);
	errno = output.error;
	ereport(WARNING, errcode_for_file_access(),
			errmsg("could not save map %u of database %u to file \"%s\": %m", identity->relation,
				   identity->database, paths->file),
			errdetail("The map will be empty after the restart."));
}
