/*
 * alter.c
 *		Follows the DDL that this backend runs on maps.
 *
 * An ALTER must not bring back the items of a format that the map had before.  The registry may
 * still hold such items: of a format that was rolled back, or of one that this transaction has
 * replaced and a rollback would need.  So at each change, all of the relation's shared maps except
 * the current one are marked as left by this transaction.  It no longer finds them, and removes
 * them when it commits.  A saved file in another format is left in the same way.
 *
 * The server may stop before anybody uses a map again, so a commit also removes the files that it
 * has made obsolete, and enlists or delists the maps whose option "save" it has changed.  Maps are
 * enlisted just before the commit, where an error is still possible; if it fails after all, a map
 * is saved in vain.  Files are removed just after it, while the relation is still locked.  Nothing
 * of ours runs at COMMIT PREPARED, so a PREPARE leaves the outcome to the file's next reader.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_class.h"
#include "catalog/pg_foreign_table.h"
#include "foreign/foreign.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "catalog/definition.h"
#include "lifecycle/alter.h"
#include "save/files.h"
#include "save/saver.h"
#include "shmem/map_locks.h"
#include "shmem/registry.h"

/* Notes that a (sub)transaction has seen the relation in another format than its file's. */
typedef struct Departure
{
	Oid relation;
	TransactionId xid;
} Departure;

/* A shared map as it was under the registry lock. */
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

/* The maps whose options this backend has set but not seen take effect.  In TopMemoryContext. */
static List *altered_here;

/* No map has this format, as its base type is in it. */
#define NO_FORMAT 0

/* Call before DDL that may drop or alter a map. */
void
alter_expect(void)
{
	ran_ddl = true;
}

/*
 * Call before each change to a map, with the format that it has until then.  A map that comes back
 * to the format of its file must start empty all the same.
 */
static void
leave_file(Oid relation, uint64 format)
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
alter_left_file(Oid relation)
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
	obsolete = !will_be_saved(oid) || alter_left_file(oid);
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
 * Enlists the map, or notes that it is to be delisted, as its option "save" now says.
 *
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
alter_prepare_commit(bool two_phase)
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
alter_end_transaction(bool committed)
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
alter_reclaim_files(void)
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

/* Marks the relation's file and shared maps as left, but for those of this format. */
static void
leave_other_formats(Oid relation, uint64 format)
{
	TransactionId xid = GetCurrentTransactionId();

	leave_file(relation, format);
	if (registry == NULL)
		return;

	registry_lock(LW_EXCLUSIVE);
	for (int i = 0; i < registry->shared_map_count; i++)
	{
		SharedMap *shared = registry_map(i);

		if (shared_map_is_for(shared, MyDatabaseId, relation) &&
			shared->identity.format != format &&
			!TransactionIdIsCurrentTransactionId(shared->left_by))
			shared->left_by = xid;
	}
	registry_unlock();
}

/* The relation is locked, and the catalog still shows it as it was before the change. */
static void
before_change(Oid oid, bool adds_column)
{
	Relation relation = definition_open_relation(oid);
	MapDefinition definition;

	if (relation == NULL)
		return;
	if (definition_load(relation, &definition, SILENTLY))
		leave_other_formats(oid, definition.format);
	else if (adds_column && (get_attnum(oid, "key") == InvalidAttrNumber ||
							 get_attnum(oid, "value") == InvalidAttrNumber))
		leave_other_formats(oid, NO_FORMAT);
	RelationClose(relation);
}

/* For the object access hook, which must be installed before any DDL on a map. */
void
alter_note_access(ObjectAccessType access, Oid catalog, Oid object, int column)
{
	bool is_change = access == OAT_POST_CREATE || access == OAT_POST_ALTER || access == OAT_DROP;
	bool of_column = catalog == RelationRelationId && column > 0;
	bool of_options = catalog == ForeignTableRelationId && access == OAT_POST_ALTER;

	if (is_change && (of_column || of_options) && definition_may_be_uncommitted(object) &&
		definition_is_map(object))
		before_change(object, access == OAT_POST_CREATE);
	if (of_options && definition_is_map(object))
	{
		MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);

		altered_here = list_append_unique_oid(altered_here, object);
		MemoryContextSwitchTo(context);
	}
}

/* Whether this backend has set the map's options since alter_forget(). */
bool
alter_ran_here(Oid relation)
{
	return list_member_oid(altered_here, relation);
}

/* Call once the options that this backend has set are in effect, or have been rolled back. */
void
alter_forget(Oid relation)
{
	altered_here = list_delete_oid(altered_here, relation);
}
