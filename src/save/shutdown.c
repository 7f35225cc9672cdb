/*
 * shutdown.c
 *		Closes the enlisted maps and saves them.
 *
 * A fast shutdown signals the saver and the backends at once, and walsenders even later, so others
 * may still be writing.  Three steps make sure that whatever they acknowledge is in the file:
 *
 * 1. The maps are *closed*.  Whoever refreshes a handle on one from now on gets an error.
 * 2. The saver takes each map's builder lock and gate once.  A holder of either refreshes its
 *	  handle after taking it, so this waits for the last load, resize and commit with deletes.
 * 3. It freezes the shards.  An operation that had not yet got the shard's lock finds its
 *	  attachment stale, and refreshes it.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/pidfile.h"
#include "utils/timestamp.h"

#include "save/shutdown.h"
#include "save/write.h"
#include "shmem/map_locks.h"
#include "shmem/segment.h"

/* Holders were told to exit, and normally do within milliseconds.  pg_ctl waits for 60 seconds. */
#define LOCK_TIMEOUT_MS 30000
#define LOCK_POLL_USECS 2000

/*
 * Whether the postmaster has noted in its lock file that it was told to stop.  It does so before it
 * signals, but goes on if it cannot write the file.
 */
bool
shutdown_has_begun(void)
{
	FILE *file = AllocateFile("postmaster.pid", "r");
	char line[MAXPGPATH + 2];
	int number = 0;

	if (file == NULL)
		return false;
	while (number < LOCK_FILE_LINE_PM_STATUS && fgets(line, sizeof(line), file) != NULL)
		number++;
	(void) FreeFile(file);
	return number == LOCK_FILE_LINE_PM_STATUS &&
		   strncmp(line, PM_STATUS_STOPPING, strlen(PM_STATUS_STOPPING)) == 0;
}

/* Returns false if another process has become the saver. */
static bool
close_maps(void)
{
	bool is_saver;

	registry_lock(LW_EXCLUSIVE);
	is_saver = registry->saver_pid == MyProcPid;
	if (is_saver)
	{
		registry->closed = true;
		for (int i = 0; i < registry->shared_map_count; i++)
			registry_map(i)->saving.closed = registry_map(i)->saving.enlisted;
		registry_note_change();
	}
	registry_unlock();
	return is_saver;
}

/*
 * Waits until nobody holds the lock, or returns false at the deadline.  It polls, so that it is no
 * party to any deadlock.
 */
static bool
outwait(const MapIdentity *identity, MapLock kind, TimestampTz deadline)
{
	LOCKTAG tag = map_lock_tag(identity->database, identity->relation, kind, 0);

	while (LockAcquire(&tag, ExclusiveLock, true, true) == LOCKACQUIRE_NOT_AVAIL)
	{
		if (GetCurrentTimestamp() >= deadline)
			return false;
		CHECK_FOR_INTERRUPTS();
		pg_usleep(LOCK_POLL_USECS);
	}
	LockRelease(&tag, ExclusiveLock, true);
	return true;
}

/*
 * Aborted DDL can leave a relation with several shared maps, and only the catalog knows which one
 * is committed.  That is the older one, unless aborted DDL was the map's first user: then it is the
 * one that has loaded the file, or has items.  A wrong choice only makes a file that is not loaded.
 */
static bool
is_likelier(const SharedMap *one, const SharedMap *other)
{
	if (one->identity.format == other->identity.format)
		return one->id < other->id;
	if (one->segment == NO_SLOT)
		return false;
	return one->saving.restored != other->saving.restored ? one->saving.restored
														  : one->id < other->id;
}

static bool
is_likeliest(const SharedMap *shared)
{
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		if (shared_map_is_for(registry_map(i), shared->identity.database,
							  shared->identity.relation) &&
			is_likelier(registry_map(i), shared))
			return false;
	}
	return true;
}

/* NULL if there is nothing to save after all. */
static Segment *
attach_segment(const SharedMap *shared, uint64 id)
{
	SegmentSlot *slot = NULL;
	dsm_handle handle = DSM_HANDLE_INVALID;
	uint64 slot_id = 0;

	registry_lock(LW_SHARED);
	if (shared->id == id && shared->saving.enlisted && shared->segment != NO_SLOT &&
		is_likeliest(shared))
	{
		slot = registry_slot(shared->segment);
		slot_id = slot->id;
		handle = slot->handle;
	}
	registry_unlock();
	return slot != NULL ? segment_attach(slot, slot_id, handle) : NULL;
}

static void
save_map(const SharedMap *shared, const SharedMap *seen, TimestampTz deadline)
{
	const MapIdentity *identity = &seen->identity;
	Segment *segment;
	SavePaths paths;
	Store store;

	if (!outwait(identity, MAP_LOCK_BUILDER, deadline) ||
		!outwait(identity, MAP_LOCK_GATE, deadline))
	{
		ereport(WARNING, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
				errmsg("could not save map %u of database %u: a commit or a resize did not end",
					   identity->relation, identity->database),
				errdetail("The map will be empty after the restart."));
		return;
	}

	/* A voucher means that only aborted DDL has used the map, and its file still holds. */
	saved_file_paths(&paths, identity->database, seen->saving.tablespace, identity->relation);
	if (!saved_path_exists(paths.database) || saved_path_exists(paths.voucher))
		return;

	/* A resize that is under way is left behind: until its very end, the old segment is the map. */
	segment = attach_segment(shared, seen->id);
	if (segment == NULL)
		return;
	segment_open_store(segment, &store);
	segment_freeze(&store);
	save_write(&paths, identity, &store);
}

/*
 * Saves every enlisted map, if this process is the saver.  Nobody can use them afterwards.  A map
 * that cannot be saved gets a WARNING.  A standby saves nothing, as it starts with a recovery.
 */
void
shutdown_save_maps(void)
{
	TimestampTz deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), LOCK_TIMEOUT_MS);

	if (RecoveryInProgress() || !close_maps())
		return;
	saved_file_advance_date();
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap seen;

		registry_lock(LW_SHARED);
		seen = *registry_map(i);
		registry_unlock();

		if (seen.id != 0 && seen.saving.closed)
			save_map(registry_map(i), &seen, deadline);
	}
}
