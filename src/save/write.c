/*
 * write.c
 *		Writes a map's items to its saved file.
 *
 * The file needs no temporary name.  If this process dies halfway, the server's next start is a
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
#include "save/stream.h"
#include "save/write.h"

/* It stays in the processor's cache between being filled, summed and written. */
#define BUFFER_BYTES ((size_t) 256 << 10)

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
