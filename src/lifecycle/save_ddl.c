/*
 * save_ddl.c
 *		What DDL does to saved maps and their files.
 *
 * The server may stop before anybody uses a map again, so a commit sees to both: it removes the
 * files that it has made obsolete, and it enlists or delists the maps whose option it has changed.
 * Maps are enlisted just before the commit, where an error is still possible; if it fails after
 * all, a map is saved in vain.  Files are removed just after it, while the relation is still
 *locked.
 *
 * Nothing of ours runs at COMMIT PREPARED, so a PREPARE leaves the outcome to the file's next
 *reader.
 */
#include "postgres.h"

#include "access/xact.h"
#include "foreign/foreign.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "lifecycle/save_ddl.h"
#include "catalog/definition.h"
#include "save/files.h"
#include "save/saver.h"
#include "shmem/map_locks.h"

/* Notes that a (sub)transaction has seen the relation in another format than its file's. */
typedef struct Departure
{
	Oid relation;
	TransactionId xid;
} Departure;

typedef struct AlteredMap
{
	SharedMap *shared;
	uint64 id;
	Oid relation;
	bool has_segment;
} AlteredMap;

static bool ran_ddl;

/* All in TopTransactionContext. */
static List *departures;
static List *to_delist; /* of AlteredMap */
static List *to_remove; /* of SavedFile */

/* Call before DDL that may drop or alter a map. */
void
save_ddl_expect(void)
{
	ran_ddl = true;
}

/*
 * Call before each change to a map, with the format that it has until then.  As in alter.c, a map
 * that comes back to the format of its file must start empty all the same.
 */
void
save_ddl_before_change(Oid relation, uint64 format)
{
	MemoryContext context;
	Departure *departure;
	SavedFile file;

	saved_file_inspect(&file, relation);
	if (file.state != SAVED_VALID || file.header.format == format)
		return;
	context = MemoryContextSwitchTo(TopTransactionContext);
	departure = palloc(sizeof(Departure));
	*departure = (Departure){relation, GetCurrentTransactionId()};
	departures = lappend(departures, departure);
	MemoryContextSwitchTo(context);
}

/* Whether this transaction must not load the relation's file, whatever its format. */
bool
save_ddl_left_file(Oid relation)
{
	ListCell *cell;

	foreach(cell, departures)
	{
		const Departure *departure = lfirst(cell);

		if (departure->relation == relation && TransactionIdIsCurrentTransactionId(departure->xid))
			return true;
	}
	return false;
}

/* Unlike a map's definition, this goes by the options that this transaction has set. */
static bool
will_be_saved(Oid relation)
{
	MapOptions options;

	if (!definition_is_map(relation) || get_rel_persistence(relation) == RELPERSISTENCE_TEMP)
		return false;
	options_parse(GetForeignTable(relation)->options, &options);
	return options.save;
}

/*
 * The relation's file, if it is obsolete as this transaction sees it, or else NULL.  The caller
 * holds a lock on the relation.  A map with a faulty column may yet be mended.
 */
static SavedFile *
find_obsolete_file(Oid oid)
{
	SavedFile *file = palloc(sizeof(SavedFile));
	MapDefinition definition;
	bool obsolete;

	saved_file_inspect(file, oid);
	obsolete = !will_be_saved(oid) || save_ddl_left_file(oid);
	if (!obsolete && file->state == SAVED_VALID)
	{
		Relation relation = definition_open_relation(oid);

		obsolete = definition_load(relation, &definition, SILENTLY) &&
				   (definition.format != file->header.format || !definition.options.save);
		RelationClose(relation);
	}
	return obsolete ? file : NULL;
}

/* Sees to it that the relation's file, if obsolete, is not loaded once this transaction commits. */
static void
doom_if_obsolete(Oid relation, bool two_phase)
{
	SavedFile *file = find_obsolete_file(relation);

	if (file == NULL)
		return;
	if (!two_phase)
		to_remove = lappend(to_remove, file);
	else if (file->state == SAVED_VALID && definition_is_map(relation))
		saved_file_void_unless_aborted(file, GetTopFullTransactionId());
}

/* The shared maps of the relations that this transaction may have altered or dropped. */
static List *
list_altered_maps(void)
{
	AlteredMap *maps = palloc(registry->shared_map_count * sizeof(AlteredMap));
	List *altered = NIL;
	int count = 0;

	registry_lock(LW_SHARED);
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap *shared = registry_map(i);

		if (shared->id != 0 && shared->identity.database == MyDatabaseId)
			maps[count++] = (AlteredMap){shared, shared->id, shared->identity.relation,
										 shared->segment != NO_SLOT};
	}
	registry_unlock();

	for (int i = 0; i < count; i++)
	{
		if (definition_may_be_uncommitted(maps[i].relation))
			altered = lappend(altered, &maps[i]);
	}
	return altered;
}

/*
 * Holding the gate makes the saver wait for the end of this commit.  A prepared transaction lets go
 * of it, or it would keep it through the shutdown.
 */
static void
follow_option(AlteredMap *map, bool two_phase)
{
	bool saved = will_be_saved(map->relation);
	SavingState state;

	map_lock_acquire(map->relation, MAP_LOCK_GATE, 0, ShareLock, true);
	registry_lock(LW_SHARED);
	state = map->shared->id == map->id ? map->shared->saving : (SavingState){0};
	registry_unlock();

	if (state.closed)
		saver_refuse_closed();
	if (saved && map->has_segment)
		saver_enlist(map->shared, map->id);
	else if (!saved && state.enlisted)
		to_delist = lappend(to_delist, map);
	if (two_phase || !(saved || state.enlisted))
		map_lock_release(map->relation, MAP_LOCK_GATE, 0, ShareLock);
}

/*
 * Before a commit or a PREPARE, enlists the maps whose option this transaction has turned on, and
 * finds the files that it has made obsolete.  It raises an error only if the server is shutting
 * down.
 */
void
save_ddl_prepare_commit(bool two_phase)
{
	MemoryContext context;
	List *altered;
	List *files;
	ListCell *cell;

	if (!ran_ddl)
		return;
	context = MemoryContextSwitchTo(TopTransactionContext);
	altered = registry != NULL ? list_altered_maps() : NIL;
	foreach(cell, altered)
		follow_option(lfirst(cell), two_phase);

	files = saved_file_list();
	foreach(cell, files)
	{
		if (definition_may_be_uncommitted(lfirst_oid(cell)))
			doom_if_obsolete(lfirst_oid(cell), two_phase);
	}
	MemoryContextSwitchTo(context);
}

/* After a commit, removes those files, and delists the maps whose option is off.  Cannot fail. */
void
save_ddl_end_transaction(bool committed)
{
	ListCell *cell;

	foreach(cell, to_delist)
	{
		const AlteredMap *map = lfirst(cell);

		if (committed)
			saver_delist(map->shared, map->id);
	}
	foreach(cell, to_remove)
	{
		const SavedFile *file = lfirst(cell);

		if (committed)
			saved_file_remove(&file->paths, WARNING);
	}
	departures = to_delist = to_remove = NIL;
	ran_ddl = false;
}

/* Removes this database's files that can never be loaded, such as those that a crash has left. */
void
save_ddl_reclaim(void)
{
	List *files;
	ListCell *cell;

	saved_file_remove_unvouched();
	files = saved_file_list();
	foreach(cell, files)
	{
		Oid relation = lfirst_oid(cell);
		SavedFile *file;

		if (definition_may_be_uncommitted(relation) ||
			!ConditionalLockRelationOid(relation, AccessShareLock))
			continue;
		file = find_obsolete_file(relation);
		if (file != NULL)
			saved_file_remove(&file->paths, WARNING);
		UnlockRelationOid(relation, AccessShareLock);
	}
}
