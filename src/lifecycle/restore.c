/*
 * restore.c
 *		Loads a map's saved file at its first use.
 *
 * Nothing may change a map while its file could still be loaded, or a deleted item would come back.
 * So the first use of any map either loads the file or discards it, and marks the shared map as
 * *restored*.  The items go to a segment that nobody else can reach yet.  Only when the checksum
 * has matched is the voucher removed and the segment published, so a load that a shutdown cuts
 * short leaves the file for the next start.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "storage/lmgr.h"
#include "utils/timestamp.h"

#include "lifecycle/build.h"
#include "lifecycle/restore.h"
#include "lifecycle/save_ddl.h"
#include "catalog/subtransaction.h"
#include "save/load.h"
#include "save/saver.h"
#include "shmem/map_locks.h"

typedef struct Load
{
	Map *map;
	const SavedFile *file;
	bool in_saved_geometry; /* and not in the one that the options call for */

	/* What has come of it. */
	LoadResult result;
	bool outgrown; /* items that must be kept did not fit the new geometry */
	bool published;
} Load;

static bool
fill_segment(void *arg, const Segment *segment)
{
	Load *load = arg;
	const MapDefinition *definition = &load->map->definition;
	const ValueType *type = definition->value.type;
	Store store;

	segment_open_store(segment, &store);
	store.holds_lock = NULL; /* nobody else can reach it, so no lock is taken */
	store.evict = definition->options.evict;
	store.sliding = definition->options.sliding;

	/* A statement_timeout that is shorter than the load must not undo every attempt. */
	HOLD_CANCEL_INTERRUPTS();
	load->result = save_load(load->file, &store, type->form == VALUE_FIXED ? type->len : -1);
	RESUME_CANCEL_INTERRUPTS();

	load->outgrown = load->result.refused > 0 && store.evict != EVICT_ANY &&
					 !same_geometry(&store.geometry, &load->file->header.geometry);
	if (load->result.problem != NULL || load->outgrown)
		return false;
	saved_file_remove(&load->file->paths, ERROR);
	return true;
}

static void
attempt_load(void *arg)
{
	Load *load = arg;
	SegmentContent content = {.geometry = load->file->header.geometry,
							  .keep_geometry = load->in_saved_geometry,
							  .fill = fill_segment,
							  .arg = load};

	load->published = build_segment_with(load->map, &content);
}

/*
 * If the map's new options cannot be had or do not hold its items, it gets the geometry that it was
 * saved in, and the change is left to a resize.  Returns the error that kept it from any memory.
 */
static ErrorData *
load_in_some_geometry(Load *load)
{
	StoreGeometry wanted = build_plan(load->map, NULL).geometry;
	ErrorData *error;

	/* A parallel query can start no subtransaction.  Its error leaves the file to a later call. */
	if (IsInParallelMode())
	{
		load->in_saved_geometry = true;
		attempt_load(load);
		return NULL;
	}

	error = try_in_subtransaction(attempt_load, load);
	if (load->outgrown || (error != NULL && !same_geometry(&wanted, &load->file->header.geometry)))
	{
		*load = (Load){.map = load->map, .file = load->file, .in_saved_geometry = true};
		error = try_in_subtransaction(attempt_load, load);
	}
	return error;
}

static void
discard(const Map *map, const SavedFile *file, int code, const char *reason, const char *hint)
{
	saved_file_remove(&file->paths, ERROR);
	ereport(WARNING, errcode(code),
			errmsg("map \"%s\" starts empty, as its saved file \"%s\" could not be loaded",
				   map_name(map), file->paths.file),
			errdetail_internal("%s", reason), hint != NULL ? errhint("%s", hint) : 0);
}

/* Returns false if it must be tried again, as another process of this query has got in first. */
static bool
load_valid(Map *map, const SavedFile *file)
{
	TimestampTz start = GetCurrentTimestamp();
	Load load = {.map = map, .file = file};
	ErrorData *error;

	saver_enlist(map->attachment.shared, map->attachment.shared_id);
	error = load_in_some_geometry(&load);

	if (load.published)
	{
		ereport(LOG, errmsg("loaded %llu items of map \"%s\" in %ld ms",
							(unsigned long long) load.result.loaded, map_name(map),
							TimestampDifferenceMilliseconds(start, GetCurrentTimestamp())));
		if (load.result.refused > 0)
			ereport(WARNING, errcode(ERRCODE_OUT_OF_MEMORY),
					errmsg("%llu saved items did not fit in map \"%s\"",
						   (unsigned long long) load.result.refused, map_name(map)),
					errhint("Raise the map's \"size\" option, or lower its \"shards\"."));
		return true;
	}
	if (error == NULL && load.result.problem == NULL)
		return false;

	if (error != NULL)
		discard(map, file, error->sqlerrcode, error_as_detail("It got no memory", error),
				error->hint);
	else
		discard(map, file, ERRCODE_DATA_CORRUPTED, load.result.problem, NULL);
	return true;
}

static bool
is_saved_from(const SavedFile *file, const Map *map)
{
	return file->header.incarnation == map->attachment.identity.incarnation &&
		   file->header.format == map->definition.format && !save_ddl_left_file(map->relation);
}

/*
 * Loads the file if it is the map's and its items are wanted, or else removes it.  Returns false if
 * it must be tried again.
 */
static bool
use_up(Map *map, const SavedFile *file, bool wanted)
{
	if (file->state == SAVED_DAMAGED)
		discard(map, file, ERRCODE_DATA_CORRUPTED, file->problem, NULL);
	else if (file->state == SAVED_STALE)
	{
		saved_file_remove(&file->paths, ERROR);
		saved_file_remove_unvouched();
		ereport(
			LOG,
			errmsg("map \"%s\" starts empty, as its saved file may be out of date", map_name(map)),
			errdetail("Since it was written, the server has crashed or been a standby, or its "
					  "files have been copied."));
	}
	else if (file->state == SAVED_VALID)
	{
		if (!wanted || !map->definition.options.save || !is_saved_from(file, map))
			saved_file_remove(&file->paths, ERROR);
		else if (map->attachment.segment == NULL)
			return load_valid(map, file);
		else
		{
			/* That segment is left over from aborted DDL that changed the format and back. */
			(void) registry_remove(map->attachment.shared, map->attachment.shared_id);
			return false;
		}
	}
	return true;
}

/* Returns false while a first segment is being built, which may be getting the file's items. */
static bool
mark_restored(const Map *map)
{
	SharedMap *shared = map->attachment.shared;
	bool marked;

	registry_lock(LW_EXCLUSIVE);
	marked = shared->id == map->attachment.shared_id &&
			 (shared->segment != NO_SLOT || shared->successor == NO_SLOT);
	if (marked)
	{
		shared->saving.restored = true;
		registry_note_change();
	}
	registry_unlock();
	return marked;
}

/*
 * Whether this transaction has given the map another format, or has left the file's and come back.
 * A parallel worker can tell the second only by the segment that its leader has made.
 */
static bool
is_kept_for_rollback(const SavedFile *file, const Map *map)
{
	return definition_may_be_uncommitted(map->relation) &&
		   (!is_saved_from(file, map) || (IsParallelWorker() && map->attachment.segment != NULL));
}

static void
restore_under_lock(Map *map, bool wanted)
{
	LockRelationOid(map->relation, AccessShareLock);
	map_lock_acquire(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, true);

	for (map_refresh(map); restore_is_due(map); map_refresh(map))
	{
		SavedFile file;

		saved_file_inspect(&file, map->relation);
		if (file.state == SAVED_VALID && is_kept_for_rollback(&file, map))
			break;
		if (!use_up(map, &file, wanted) || !mark_restored(map))
			build_await_peer();
	}

	map_lock_release(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock);
	UnlockRelationOid(map->relation, AccessShareLock);
}

static bool
has_file(Oid relation)
{
	SavePaths paths;

	saved_file_paths(&paths, MyDatabaseId, MyDatabaseTableSpace, relation);
	return saved_path_exists(paths.voucher) || saved_path_exists(paths.file);
}

/*
 * Ends restore_is_due() for a map that has no file, and returns whether it did.  That is most maps,
 * and needs no heavyweight lock.  No file appears while the server runs.
 */
bool
restore_without_file(Map *map)
{
	if (has_file(map->relation) || !mark_restored(map))
		return false;
	map_synchronize(map);
	return true;
}

static void
restore(Map *map, bool wanted)
{
	if (!restore_without_file(map))
		restore_under_lock(map, wanted);
}

/* For when the option was turned off unseen: on a standby, or with the event trigger disabled. */
static void
delist_if_committed(Map *map)
{
	if (definition_may_be_uncommitted(map->relation) ||
		!ConditionalLockRelationOid(map->relation, AccessShareLock))
		return;
	map_refresh(map);
	if (!map->definition.options.save)
		saver_delist(map->attachment.shared, map->attachment.shared_id);
	UnlockRelationOid(map->relation, AccessShareLock);
}

/* The slow path of restore_settle(), for a map that is or may have been saved. */
pg_noinline void
restore_settle_slow(Map *map)
{
	Attachment *attachment = &map->attachment;

	if (restore_is_due(map))
		restore(map, true);

	/* The saver's ID is read without the lock: each statement on a saved map comes here. */
	if (!map->definition.options.save)
	{
		if (attachment->saving.enlisted)
			delist_if_committed(map);
	}
	else if (attachment->segment != NULL &&
			 (!attachment->saving.enlisted || registry->saver_pid == 0))
		saver_enlist(attachment->shared, attachment->shared_id);
	map_synchronize(map);
}

/*
 * Discards a map's file if it is not loaded yet.  This is for a commit, where it is too late for
 * the subtransaction that loading needs.  The caller holds no gate.  A relation that is no valid
 * map is an error.
 */
void
restore_forgo(Oid relation)
{
	Map *map = map_attach(relation, ERROR);

	if (restore_is_due(map))
		restore(map, false);
}
