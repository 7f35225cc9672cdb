/*
 * saver.c
 *		The background worker that saves maps at shutdown.
 *
 * A map is *enlisted* before it can hold an item, and the saver runs while any map is.  It does
 * nothing but wait for the postmaster's signal.  It is connected to no database, so it holds up no
 * DROP DATABASE and no copy of a template, and all that it knows of a map is in the registry.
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

#include <signal.h>

#include "access/xlog.h"
#include "miscadmin.h"
#include "postmaster/interrupt.h"
#include "storage/fd.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/pidfile.h"
#include "utils/timestamp.h"

#include "save/files.h"
#include "save/saver.h"
#include "save/contents.h"
#include "shmem/launch.h"
#include "shmem/map_locks.h"
#include "shmem/segment.h"

/* Holders were told to exit, and normally do within milliseconds.  pg_ctl waits for 60 seconds. */
#define LOCK_TIMEOUT_MS 30000
#define LOCK_POLL_USECS 2000

/* Nothing tells the saver of a dropped database, so it looks. */
#define IDLE_POLL_MS 1000

/* A worker starts in a few milliseconds, and the caller's statement waits for that. */
#define START_POLL_MS 1

/* After a worker has failed to start, a backend does not have one forked for each statement. */
#define RETRY_MS 1000

PGDLLEXPORT void partmap_saver_main(Datum predecessor);

/* The maps of which this backend has warned since it last saw a saver.  In TopMemoryContext. */
static List *warned_of;

/* Before this moment, this backend does not try to start a saver again. */
static TimestampTz retry_at;

/* Set in the saver once a SIGTERM has come from the postmaster, which means a shutdown. */
static volatile sig_atomic_t stopped_by_postmaster;

/*
 * Whether the postmaster has noted in its lock file that it was told to stop.  It does so before it
 * signals, but goes on if it cannot write the file.
 */
static bool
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

/* Step 1 above.  Returns false if another process has become the saver. */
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

/* Whether no other shared map of the relation is likelier to be the committed one. */
static bool
is_likeliest(const SharedMap *shared)
{
	Assert(registry_is_locked(LW_SHARED));
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		if (shared_map_is_for(registry_map(i), shared->identity.database,
							  shared->identity.relation) &&
			is_likelier(registry_map(i), shared))
			return false;
	}
	return true;
}

/* The segment that is to be saved of a shared map, or NULL if there is none after all. */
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

/* Steps 2 and 3 above, and the writing.  "seen" is a copy of the shared map. */
static void
save_map(const SharedMap *shared, const SharedMap *seen, TimestampTz deadline)
{
	const MapIdentity *identity = &seen->identity;
	Segment *segment;
	SavePaths paths;
	Store store;

	Assert(registry->closed && seen->saving.closed);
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
static void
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

static int
saver_pid(void)
{
	int pid;

	registry_lock(LW_SHARED);
	pid = registry->saver_pid;
	registry_unlock();
	return pid;
}

/* Starts a saver in place of this one, or of none with 0.  Returns whether one has taken over. */
static bool
start_saver(int predecessor)
{
	BackgroundWorkerHandle *handle =
		launch_worker(&(WorkerSpec){.type = "partmap saver",
									.function = "partmap_saver_main",
									.argument = Int32GetDatum(predecessor),
									.uses_database = true});
	pid_t pid;

	if (handle == NULL)
		return false;
	while (saver_pid() == predecessor && GetBackgroundWorkerPid(handle, &pid) != BGWH_STOPPED)
		nap(START_POLL_MS);
	pfree(handle);
	if (saver_pid() != predecessor)
		return true;
	retry_at = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), RETRY_MS);
	return false;
}

/* Makes this process the saver.  False if there is another one, or the maps are closed. */
static bool
take_office(int predecessor)
{
	bool vacant;

	registry_lock(LW_EXCLUSIVE);
	vacant = !registry->closed && (registry->saver_pid == 0 || registry->saver_pid == predecessor);
	if (vacant)
		registry->saver_pid = MyProcPid;
	registry_unlock();
	return vacant;
}

/* An exit callback, which lets another process become the saver. */
static void
leave_office(int code, Datum arg)
{
	LWLockReleaseAll();
	registry_lock(LW_EXCLUSIVE);
	if (registry->saver_pid == MyProcPid)
		registry->saver_pid = 0;
	registry_unlock();
}

/*
 * A map is enlisted before it gets its first segment, under the builder lock.  So if it has no
 * segment and that lock is free, the allocation has failed.
 */
static void
delist_unless_building(SharedMap *shared, const SharedMap *seen)
{
	LOCKTAG builder =
		map_lock_tag(seen->identity.database, seen->identity.relation, MAP_LOCK_BUILDER, 0);
	bool is_empty;

	if (LockAcquire(&builder, ShareLock, true, true) == LOCKACQUIRE_NOT_AVAIL)
		return;
	registry_lock(LW_SHARED);
	is_empty = shared->segment == NO_SLOT;
	registry_unlock();
	if (is_empty)
		saver_delist(shared, seen->id);
	LockRelease(&builder, ShareLock, true);
}

/* Delists the maps that have no segment, or whose database is gone. */
static void
delist_needless(void)
{
	Oid present = InvalidOid;

	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap seen;
		SavePaths paths;

		registry_lock(LW_SHARED);
		seen = *registry_map(i);
		registry_unlock();

		if (seen.id == 0 || !seen.saving.enlisted)
			continue;
		if (seen.segment == NO_SLOT)
			delist_unless_building(registry_map(i), &seen);
		if (seen.identity.database == present)
			continue;
		saved_file_paths(&paths, seen.identity.database, seen.saving.tablespace, InvalidOid);
		if (saved_path_exists(paths.database))
			present = seen.identity.database;
		else
			saver_delist(registry_map(i), seen.id);
	}
}

/* Leaves office if no map is enlisted.  One lock covers both, so no newcomer goes unnoticed. */
static bool
is_needed(void)
{
	bool needed = false;

	delist_needless();
	registry_lock(LW_EXCLUSIVE);
	for (int i = 0; i < registry->shared_map_count && !needed; i++)
		needed = registry_map(i)->id != 0 && registry_map(i)->saving.enlisted;
	if (!needed)
		registry->saver_pid = 0;
	registry_unlock();
	return needed;
}

/*
 * SIGTERM also comes from pg_terminate_backend().  Nothing can start a worker once a shutdown has
 * begun, so the saver then leaves only if another takes over.  Returns whether it is to exit.
 *
 * The lock file tells of a shutdown whose signal has merged with another's.
 */
static bool
handle_termination(void)
{
	ShutdownRequestPending = false;
	if (stopped_by_postmaster || shutdown_has_begun())
	{
		shutdown_save_maps();
		return true;
	}
	if (start_saver(MyProcPid))
		return true;
	ereport(LOG, errmsg("partmap saver keeps running, as no other worker could take over"));
	return false;
}

/* The handler of SIGTERM. */
static void
note_termination(int signal_number, siginfo_t *info, void *context)
{
	int saved_errno = errno;

	if (info->si_pid == PostmasterPid)
		stopped_by_postmaster = true;
	ShutdownRequestPending = true;
	SetLatch(MyLatch);
	errno = saved_errno;
}

static void
ignore_cancel(SIGNAL_ARGS)
{
}

/* The saver's main function.  The argument is the process ID of the saver to replace, or 0. */
void
partmap_saver_main(Datum predecessor)
{
	/* Not pqsignal(), which does not tell the sender. */
	struct sigaction termination = {.sa_sigaction = note_termination,
									.sa_flags = SA_SIGINFO | SA_RESTART};

	sigemptyset(&termination.sa_mask);
	(void) sigaction(SIGTERM, &termination, NULL);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	pqsignal(SIGINT, ignore_cancel);
	BackgroundWorkerUnblockSignals();

	/* Before it connects, which could wait for a lock of the backend that is waiting for it. */
	if (!registry_attach(false) || !take_office(DatumGetInt32(predecessor)))
		return;
	before_shmem_exit(leave_office, 0);
	BackgroundWorkerInitializeConnection(NULL, NULL, 0);

	while (is_needed() && !(ShutdownRequestPending && handle_termination()))
	{
		if (!ShutdownRequestPending)
			nap(IDLE_POLL_MS);
		if (ConfigReloadPending)
		{
			ConfigReloadPending = false;
			ProcessConfigFile(PGC_SIGHUP);
		}
	}
}

/* An exit callback for single-user mode. */
static void
save_at_exit(int code, Datum arg)
{
	if (code == 0)
		shutdown_save_maps();
}

/* Returns whether there is a saver.  In single-user mode, that is the backend itself. */
static bool
ensure_saver(void)
{
	LOCKTAG tag = map_lock_tag(InvalidOid, InvalidOid, MAP_LOCK_SAVER, 0);
	bool running;

	if (!IsUnderPostmaster)
	{
		before_shmem_exit(save_at_exit, 0);
		return take_office(0);
	}
	if (GetCurrentTimestamp() < retry_at)
		return false;

	/* Backends that come together would each take a worker's slot. */
	(void) LockAcquire(&tag, ExclusiveLock, false, false);
	running = saver_pid() != 0 || start_saver(0);
	LockRelease(&tag, ExclusiveLock, false);
	return running;
}

/* Warns once for each map, until this backend has seen a saver again. */
static void
warn_of_no_saver(Oid relation)
{
	MemoryContext context;

	if (list_member_oid(warned_of, relation))
		return;
	context = MemoryContextSwitchTo(TopMemoryContext);
	warned_of = lappend_oid(warned_of, relation);
	MemoryContextSwitchTo(context);

	ereport(WARNING, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
			errmsg("map \"%s\" will not be saved unless a background worker can be started",
				   get_rel_name(relation)),
			errdetail("Each use of the map tries again."), errhint("Raise max_worker_processes."));
}

/* Raises the error for a use of a map that the shutdown has closed. */
void
saver_refuse_closed(void)
{
	ereport(ERROR, errcode(ERRCODE_ADMIN_SHUTDOWN),
			errmsg("saved maps cannot be used while the server is shutting down"));
}

/*
 * Has a shared map of this database saved at shutdown, if it still has that id, and waits until a
 * saver runs.  Without a free worker slot it gives a WARNING.  If it is too late, because the
 * shutdown has begun, it raises an error.  The caller holds no LWLock, and holds the builder
 * lock if the map has no segment yet.
 */
void
saver_enlist(SharedMap *shared, uint64 id)
{
	Oid relation = InvalidOid;
	bool closed;
	bool running;

	registry_lock(LW_EXCLUSIVE);
	closed = registry->closed;
	running = registry->saver_pid != 0;
	if (!closed && shared->id == id)
	{
		relation = shared->identity.relation;
		if (!shared->saving.enlisted)
			registry_note_change();
		shared->saving.enlisted = true;
		shared->saving.tablespace = MyDatabaseTableSpace;
	}
	registry_unlock();

	if (closed)
		saver_refuse_closed();
	if (!OidIsValid(relation))
		return;
	if (running || ensure_saver())
	{
		list_free(warned_of);
		warned_of = NIL;
	}
	else if (retry_at > GetCurrentTimestamp() && shutdown_has_begun())
		saver_refuse_closed();
	else
		warn_of_no_saver(relation);
}

/* Undoes saver_enlist().  The saver exits within a second of the last such call.  Cannot fail. */
void
saver_delist(SharedMap *shared, uint64 id)
{
	registry_lock(LW_EXCLUSIVE);
	if (shared->id == id && shared->saving.enlisted)
	{
		shared->saving.enlisted = false;
		registry_note_change();
	}
	registry_unlock();
}
