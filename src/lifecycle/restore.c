/*
 * restore.c
 *		Loads a map's saved file at its first use.
 *
 * Nothing may change a map while its file could still be loaded, or a deleted item would come back.
 * So the first use of any map either loads the file or discards it, and marks the shared map as
 * *restored*.  The items go to a segment that nobody else can reach yet.  Only when the checksum
 * has matched is the voucher removed and the segment published, so a load that a shutdown cuts
 * short leaves the file for the next start.
 *
 * A file that finds no memory is kept, and each statement on the map tries again.  Meanwhile reads
 * miss, and a write fails, as it needs memory too.  Only what would change or delete an item
 * without needing memory discards the file.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "storage/lmgr.h"
#include "utils/timestamp.h"

#include "lifecycle/alter.h"
#include "lifecycle/build.h"
#include "lifecycle/restore.h"
#include "catalog/xact.h"
#include "save/contents.h"
#include "save/saver.h"
#include "shmem/map_locks.h"

/* What is to be done with a file that holds the map's items. */
typedef enum Intent
{
	LOAD_IF_POSSIBLE,
	LOAD_OR_FAIL,
	DISCARD,
} Intent;

typedef enum Outcome
{
	FILE_GONE,
	FILE_KEPT,
	TRY_AGAIN, /* another process of this query has got in first, or a segment had to go */
} Outcome;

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

/* The saved size with other shards, which nobody has chosen, is no reason to lose items either. */
static bool
must_keep_all(const Load *load, const StoreGeometry *geometry)
{
	const StoreGeometry *saved = &load->file->header.geometry;

	return build_keeps_all(load->map, saved, geometry) ||
		   (geometry->bytes == saved->bytes && load->map->definition.options.shards == 0);
}

/* Loads the file into a new segment.  Returns whether that is to become the map's. */
static bool
fill_segment(void *arg, const Segment *segment)
{
	Load *load = arg;
	const MapDefinition *definition = &load->map->definition;
	const ValueType *type = definition->value.type;
	Store store;

	segment_open_store(segment, &store);
	store.holds_lock = NULL; /* nobody else can reach it, so no lock is taken */
	store.evict = must_keep_all(load, &store.geometry) ? EVICT_NONE : definition->options.evict;
	store.sliding = definition->options.sliding;

	/* A statement_timeout that is shorter than the load must not undo every attempt. */
	HOLD_CANCEL_INTERRUPTS();
	load->result = save_load(load->file, &store, type->form == VALUE_FIXED ? type->len : -1);
	RESUME_CANCEL_INTERRUPTS();

	load->outgrown = load->result.refused > 0 && store.evict != EVICT_ANY &&
					 !same_geometry(&store.geometry, &load->file->header.geometry);
	if (load->result.problem != NULL || load->outgrown)
		return false;
	if (load->in_saved_geometry)
		build_keep_shards(load->map, &store.geometry);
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
discard_damaged(const Map *map, const SavedFile *file, const char *problem)
{
	saved_file_remove(&file->paths, ERROR);
	ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
			errmsg("map \"%s\" starts empty, as its saved file \"%s\" could not be loaded",
				   map_name(map), file->paths.file),
			errdetail_internal("%s", problem));
}

/* Raises an error for a caller that cannot do without the load, and warns any other once. */
static void
report_no_memory(Map *map, const ErrorData *error, Intent intent)
{
	if (intent == LOAD_OR_FAIL || map->load_failed_in == 0)
		ereport(intent == LOAD_OR_FAIL ? ERROR : WARNING, errcode(error->sqlerrcode),
				errmsg("the saved items of map \"%s\" cannot be loaded yet", map_name(map)),
				errdetail_internal("%s", error_as_detail("It got no memory", error)),
				errhint("%s%sUntil then reads miss and writes fail, and a delete or pm_clear "
						"discards all the items.",
						error->hint != NULL ? error->hint : "", error->hint != NULL ? "  " : ""));
	map->load_failed_in = statement_id();
}

/* Gives a map without a segment its file's items, and reports how that went. */
static Outcome
load_valid(Map *map, const SavedFile *file, Intent intent)
{
	TimestampTz start = GetCurrentTimestamp();
	Load load = {.map = map, .file = file};
	ErrorData *error;

	Assert(file->state == SAVED_VALID && map->attachment.segment == NULL);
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
		return FILE_GONE;
	}
	if (error != NULL)
	{
		report_no_memory(map, error, intent);
		return FILE_KEPT;
	}
	if (load.result.problem == NULL)
		return TRY_AGAIN;
	discard_damaged(map, file, load.result.problem);
	return FILE_GONE;
}

/* Whether the file holds this very map, in its present format. */
static bool
is_saved_from(const SavedFile *file, const Map *map)
{
	return file->header.incarnation == map->attachment.identity.incarnation &&
		   file->header.format == map->definition.format && !alter_left_file(map->relation);
}

/* Does as intended if the file holds the map's items, and otherwise removes it. */
static Outcome
use_up(Map *map, const SavedFile *file, Intent intent)
{
	Assert(map_lock_is_held(map->relation, MAP_LOCK_BUILDER));
	if (file->state == SAVED_DAMAGED)
		discard_damaged(map, file, file->problem);
	else if (file->state == SAVED_STALE)
	{
		saved_file_remove(&file->paths, ERROR);
		saved_file_remove_unvouched();
		ereport(
			LOG,
			errmsg("map \"%s\" starts empty, as its saved file may be out of date", map_name(map)),
			errdetail("Since it was written, the server has crashed or been a standby, its "
					  "files have been copied, or a prepared transaction has altered the map."));
	}
	else if (file->state == SAVED_VALID)
	{
		if (!map->definition.options.save || !is_saved_from(file, map))
			saved_file_remove(&file->paths, ERROR);
		else if (intent == DISCARD)
		{
			saved_file_remove(&file->paths, ERROR);
			ereport(LOG, errmsg("map \"%s\" starts empty, as it was changed before its saved "
								"items could be loaded",
								map_name(map)));
		}
		else if (map->attachment.segment == NULL)
			return load_valid(map, file, intent);
		else
		{
			/* That segment is left over from aborted DDL that changed the format and back. */
			(void) registry_remove(map->attachment.shared, map->attachment.shared_id);
			return TRY_AGAIN;
		}
	}
	return FILE_GONE;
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
restore_under_lock(Map *map, Intent intent)
{
	LockRelationOid(map->relation, AccessShareLock);
	map_lock_acquire(map->relation, MAP_LOCK_BUILDER, 0, ExclusiveLock, true);

	for (map_refresh(map); restore_is_due(map); map_refresh(map))
	{
		Outcome outcome = FILE_KEPT;
		SavedFile file;

		saved_file_inspect(&file, map->relation);
		if (file.state != SAVED_VALID || !is_kept_for_rollback(&file, map))
			outcome = use_up(map, &file, intent);
		if (outcome == FILE_KEPT)
			break;
		if (outcome == TRY_AGAIN || !mark_restored(map))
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
restore(Map *map, Intent intent)
{
	if (restore_is_due(map) && !restore_without_file(map))
		restore_under_lock(map, intent);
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

	if (map->load_failed_in != statement_id())
		restore(map, LOAD_IF_POSSIBLE);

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

/* Does as intended in the middle of a call, whose values are in the format that the map has now. */
static void
restore_in_call(Map *map, Intent intent)
{
	uint64 format = map->definition.format;

	restore(map, intent);
	map_require_format(map, format);
}

/*
 * As build_first_segment(), for any map that may be saved.  A file that has found no memory so far
 * is loaded now, or else the reason why it cannot be is raised.
 */
void
restore_or_build(Map *map)
{
	restore_in_call(map, LOAD_OR_FAIL);
	build_first_segment(map);
}

/*
 * Discards a map's file if it is not loaded yet.  Call it before a change that needs no segment,
 * such as a delete.  It needs no subtransaction, so a commit may call it, but not with a gate held.
 */
void
restore_forgo(Map *map)
{
	restore_in_call(map, DISCARD);
}
