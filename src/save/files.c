/*
 * files.c
 *		Where saved maps lie on disk, and whether a file may still be loaded.
 *
 * A map's file lies in a subdirectory of its database's, so DROP DATABASE removes it.  Copies of a
 * template take no subdirectories, and base backups, pg_rewind and pg_checksums pass over every
 * name that begins with "pgsql_tmp".
 *
 * A file may be loaded only while it has its *voucher*.  That is a small file in pg_snapshots,
 * whose inode number and time of creation are in the header.  Five things void it:
 *
 *	- The first use of the map removes it, before anything can change the map.
 *	- Any recovery empties pg_snapshots, in the same step in which it resets UNLOGGED tables.
 *	- No copy can have the same inode and time, nor can the voucher of a later save.
 *	- It names the server's position at the save, and old files that are copied over the data
 *	  directory take the server back behind that.
 *	- It can name a prepared transaction that has changed the map, and holds only if that aborts.
 *
 * So nothing of ours has to run when the server starts, crashes, or runs without the library.
 */
#include "postgres.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "access/transam.h"
#include "access/xlog.h"
#include "common/hashfn.h"
#include "common/relpath.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/builtins.h"
#include "utils/syscache.h"
#include "utils/xid8.h"

#include "compat.h"
#include "save/files.h"

#define SAVE_DIRECTORY "pgsql_tmp.partmap"
#define VOUCHER_DIRECTORY "pg_snapshots"
#define VOUCHER_PREFIX "partmap."

/* Every data directory has this file, and PostgreSQL never changes it. */
#define DATED_FILE "PG_VERSION"

/*
 * How far the data directory has come.  A server that was taken back soon passes the same place in
 * WAL again, perhaps before the map's first use.  So each shutdown that saves maps also moves the
 * time of DATED_FILE forward, which a restored copy takes back for good.  A copy that does not keep
 * the times of files changes the database's incarnation.
 */
typedef struct Position
{
	uint64 timeline;
	XLogRecPtr wal;
	int64 date;
} Position;

/* What a voucher holds.  Those of version 0.2.0 are empty, and read as zeros. */
typedef struct Voucher
{
	Position saved_at;
	FullTransactionId voided_by;
} Voucher;

/* Fills in the paths for a map, whose database has that default tablespace. */
void
saved_file_paths(SavePaths *paths, Oid database, Oid tablespace, Oid relation)
{
	char *home = GetDatabasePath(database, tablespace);

	snprintf(paths->database, MAXPGPATH, "%s", home);
	snprintf(paths->directory, MAXPGPATH, "%s/" SAVE_DIRECTORY, home);
	snprintf(paths->file, MAXPGPATH, "%s/" SAVE_DIRECTORY "/%u.map", home, relation);
	snprintf(paths->voucher, MAXPGPATH, VOUCHER_DIRECTORY "/" VOUCHER_PREFIX "%u.%u", database,
			 relation);
	pfree(home);
}

/* False only if there is certainly nothing of that name. */
bool
saved_path_exists(const char *path)
{
	struct stat status;

	return lstat(path, &status) == 0 || (errno != ENOENT && errno != ENOTDIR);
}

/*
 * Hashes a voucher's inode number and time of creation, or returns false if it cannot be read.
 * Where that time is not kept, the time of the last change stands in, which chown and chmod alter.
 */
static bool
identify_voucher(const char *path, uint64 *voucher)
{
	struct stat status;
#ifdef STATX_BTIME
	struct statx extended;
#endif

	if (stat(path, &status) != 0)
		return false;
	*voucher = hash_combine64(hash_combine64(status.st_ino, status.st_ctime),
							  compat_modified_at_ns(&status));
#ifdef STATX_BTIME
	if (statx(AT_FDCWD, path, 0, STATX_BTIME, &extended) == 0 &&
		(extended.stx_mask & STATX_BTIME) != 0 && extended.stx_btime.tv_sec != 0)
		*voucher = hash_combine64(status.st_ino, (uint64) extended.stx_btime.tv_sec * 1000000000 +
													 extended.stx_btime.tv_nsec);
#endif
	return true;
}

/* The server must not be in recovery. */
static Position
current_position(void)
{
	struct stat status;

	return (Position){.timeline = GetWALInsertionTimeLine(),
					  .wal = GetXLogInsertRecPtr(),
					  .date = stat(DATED_FILE, &status) == 0 ? status.st_mtime : 0};
}

/* Returns false if it is missing, unreadable or cut short. */
static bool
read_voucher(const char *path, Voucher *voucher)
{
	int fd = OpenTransientFile(path, O_RDONLY | PG_BINARY);
	ssize_t got;

	if (fd < 0)
		return false;
	*voucher = (Voucher){0};
	got = read(fd, voucher, sizeof(Voucher));
	(void) CloseTransientFile(fd);
	return got == 0 || got == sizeof(Voucher);
}

/* Writes it durably, or returns false with errno. */
static bool
write_voucher(const char *path, int flags, const Voucher *voucher)
{
	int fd = OpenTransientFile(path, O_WRONLY | PG_BINARY | flags);
	bool written;

	if (fd < 0)
		return false;
	errno = ENOSPC; /* a short write sets none */
	written = write(fd, voucher, sizeof(Voucher)) == sizeof(Voucher);
	return CloseTransientFile(fd) == 0 && written && fsync_fname_ext(path, false, false, LOG) == 0;
}

/* Whether the server has come by the position at which the voucher was made. */
static bool
is_in_history(const Voucher *voucher)
{
	const Position *then = &voucher->saved_at;
	Position now;

	if (RecoveryInProgress())
		return false;
	now = current_position();
	return then->timeline == 0 ||
		   (then->timeline == now.timeline && then->wal <= now.wal && then->date <= now.date);
}

/* False too if the transaction is so old that its outcome is forgotten. */
static bool
has_aborted(FullTransactionId xid)
{
	LOCAL_FCINFO(call, 1);
	Datum outcome;

	if (!FullTransactionIdPrecedes(xid, ReadNextFullTransactionId()))
		return false;
	InitFunctionCallInfoData(*call, NULL, 1, InvalidOid, NULL, NULL);
	call->args[0] = (NullableDatum){.value = FullTransactionIdGetDatum(xid)};
	outcome = pg_xact_status(call);
	return !call->isnull && strcmp(TextDatumGetCString(outcome), "aborted") == 0;
}

/* Whether the voucher at this path is the one that a header names, and nothing has voided it. */
static bool
vouches_for(const char *path, const SaveHeader *header)
{
	Voucher voucher;
	uint64 identity;

	return identify_voucher(path, &identity) && identity == header->voucher &&
		   read_voucher(path, &voucher) && is_in_history(&voucher) &&
		   (!FullTransactionIdIsValid(voucher.voided_by) || has_aborted(voucher.voided_by));
}

/* Makes a map's voucher, and sets *identity for the header.  False, with errno, on failure. */
bool
saved_file_create_voucher(const SavePaths *paths, uint64 *identity)
{
	return write_voucher(paths->voucher, O_CREAT | O_EXCL,
						 &(Voucher){.saved_at = current_position()}) &&
		   fsync_fname_ext(VOUCHER_DIRECTORY, true, false, LOG) == 0 &&
		   identify_voucher(paths->voucher, identity);
}

/*
 * Makes a valid file stale unless the transaction, which is about to be prepared, is rolled back.
 * If that cannot be noted, the file is removed.
 */
void
saved_file_void_unless_aborted(const SavedFile *file, FullTransactionId xid)
{
	Voucher voucher;
	bool readable = read_voucher(file->paths.voucher, &voucher);

	Assert(file->state == SAVED_VALID);
	voucher.voided_by = xid;
	if (!readable || !write_voucher(file->paths.voucher, 0, &voucher))
		saved_file_remove(&file->paths, WARNING);
}

static void
remove_if_there(const char *path, int elevel)
{
	if (unlink(path) != 0 && errno != ENOENT && errno != ENOTDIR)
		ereport(elevel, errcode_for_file_access(),
				errmsg("could not remove file \"%s\": %m", path));
}

/*
 * Removes a map's voucher for good, and then its file.  A failure of the first is reported at
 * elevel, and one of the second is only logged.
 */
void
saved_file_remove(const SavePaths *paths, int elevel)
{
	if (saved_path_exists(paths->voucher))
	{
		remove_if_there(paths->voucher, elevel);
		(void) fsync_fname_ext(VOUCHER_DIRECTORY, true, false, elevel);
	}
	remove_if_there(paths->file, LOG);
}

/* Reads a saved file's header.  Returns NULL, or a sentence on what is wrong. */
static const char *
read_header(const char *path, SaveHeader *header)
{
	char bytes[SAVE_HEADER_BYTES];
	int fd = OpenTransientFile(path, O_RDONLY | PG_BINARY);
	ssize_t got = fd >= 0 ? read(fd, bytes, sizeof(bytes)) : -1;
	const char *problem = got < 0 ? psprintf("The file could not be read: %m.")
								  : save_header_decode(bytes, got, header);

	if (fd >= 0)
		(void) CloseTransientFile(fd);
	return problem;
}

/* Looks at the saved file of a relation of this database.  A bad file is no error. */
void
saved_file_inspect(SavedFile *file, Oid relation)
{
	*file = (SavedFile){0};
	saved_file_paths(&file->paths, MyDatabaseId, MyDatabaseTableSpace, relation);
	if (!saved_path_exists(file->paths.voucher))
		file->state = saved_path_exists(file->paths.file) ? SAVED_STALE : SAVED_ABSENT;
	else if ((file->problem = read_header(file->paths.file, &file->header)) != NULL)
		file->state = SAVED_DAMAGED;
	else if (vouches_for(file->paths.voucher, &file->header) && file->header.relation == relation)
		file->state = SAVED_VALID;
	else
		file->state = SAVED_STALE;
}

/*
 * Finds the files in a directory whose names begin with the prefix, an OID and a dot.  Returns the
 * OIDs, and appends the paths to *names, if that is given.
 */
static List *
list_oids(const char *path, const char *prefix, List **names)
{
	DIR *directory = AllocateDir(path);
	List *oids = NIL;
	struct dirent *entry;

	if (directory == NULL && (errno == ENOENT || errno == ENOTDIR))
		return NIL;
	while ((entry = ReadDirExtended(directory, path, LOG)) != NULL)
	{
		char *end;
		Oid oid;

		if (strncmp(entry->d_name, prefix, strlen(prefix)) != 0)
			continue;
		oid = (Oid) strtoul(entry->d_name + strlen(prefix), &end, 10);
		if (!OidIsValid(oid) || *end != '.')
			continue;
		oids = lappend_oid(oids, oid);
		if (names != NULL)
			*names = lappend(*names, psprintf("%s/%s", path, entry->d_name));
	}
	(void) FreeDir(directory);
	return oids;
}

/* The OIDs of the relations of this database that have a saved file.  Failures are only logged. */
List *
saved_file_list(void)
{
	SavePaths paths;

	saved_file_paths(&paths, MyDatabaseId, MyDatabaseTableSpace, InvalidOid);
	return list_oids(paths.directory, "", NULL);
}

/*
 * Removes this database's files that have no voucher, and the vouchers of databases that are gone.
 * A file that is being written has its voucher already.  Failures are only logged.
 */
void
saved_file_remove_unvouched(void)
{
	List *vouchers = NIL;
	List *databases = list_oids(VOUCHER_DIRECTORY, VOUCHER_PREFIX, &vouchers);
	List *relations = saved_file_list();
	ListCell *cell;

	foreach(cell, relations)
	{
		SavePaths paths;

		saved_file_paths(&paths, MyDatabaseId, MyDatabaseTableSpace, lfirst_oid(cell));
		if (!saved_path_exists(paths.voucher))
			remove_if_there(paths.file, LOG);
	}
	foreach(cell, databases)
	{
		if (!SearchSysCacheExists1(DATABASEOID, ObjectIdGetDatum(lfirst_oid(cell))))
			remove_if_there(list_nth(vouchers, foreach_current_index(cell)), LOG);
	}
}

/*
 * Moves the data directory's date forward.  Call it at a shutdown, before any map is saved.  It
 * first removes the vouchers of a history that was undone, which the new date would let pass.
 * Failures are only logged.
 */
void
saved_file_advance_date(void)
{
	struct timespec times[] = {{.tv_nsec = UTIME_OMIT},
							   {.tv_sec = Max(time(NULL), current_position().date + 1)}};
	List *paths = NIL;
	ListCell *cell;

	(void) list_oids(VOUCHER_DIRECTORY, VOUCHER_PREFIX, &paths);
	foreach(cell, paths)
	{
		Voucher voucher;

		if (read_voucher(lfirst(cell), &voucher) && is_in_history(&voucher))
			continue;
		remove_if_there(lfirst(cell), LOG);
		(void) fsync_fname_ext(VOUCHER_DIRECTORY, true, false, LOG);
	}
	if (utimensat(AT_FDCWD, DATED_FILE, times, 0) != 0)
		ereport(LOG, errcode_for_file_access(),
				errmsg("could not set the time of file \"%s\": %m", DATED_FILE));
	else
		(void) fsync_fname_ext(DATED_FILE, false, false, LOG);
}
