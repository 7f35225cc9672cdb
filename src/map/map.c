/*
 * map.c
 *		This backend's handles on maps, with their definitions, privileges and segments.
 *
 * Calls on a map hold no lock on its relation, so that an open transaction holds up nobody.  A
 * handle is kept current instead by catalog invalidations, which are accepted once per statement,
 * and by the registry's count of changes, which is compared on every call.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "utils/builtins.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

#include "compat.h"
#include "map/map.h"
#include "map/reclaim.h"
#include "map/resize.h"
#include "map/statement.h"

/* Below any level that is ever logged or sent. */
#define SILENTLY DEBUG5

static const struct
{
	AclMode mode;
	const char *name;
} privileges[] = {{ACL_SELECT, "SELECT"},
				  {ACL_INSERT, "INSERT"},
				  {ACL_UPDATE, "UPDATE"},
				  {ACL_DELETE, "DELETE"},
				  {ACL_TRUNCATE, "TRUNCATE"}};

static HTAB *maps;
static Map *last_opened;
static List *all_maps; /* the same handles, for walks that must not allocate or fail */
static uint64 released_changes;

static void
invalidate(Map *map)
{
	map->invalidations++;
	map->checked_statement = 0;
}

static void
on_relation_change(Datum arg, Oid relation)
{
	ListCell *cell;

	foreach(cell, all_maps)
	{
		Map *map = lfirst(cell);

		if (!OidIsValid(relation) || map->relation == relation)
			invalidate(map);
	}
}

static void
on_role_change(Datum arg, int cache, uint32 hash)
{
	on_relation_change(arg, InvalidOid);
}

void
map_watch_catalog(void)
{
	CacheRegisterRelcacheCallback(on_relation_change, 0);
	CacheRegisterSyscacheCallback(AUTHOID, on_role_change, 0);
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, on_role_change, 0);
	CacheRegisterSyscacheCallback(DATABASEOID, on_role_change, 0); /* pg_database_owner */
}

static Map *
find_handle(Oid relation)
{
	MemoryContext context;
	Map *map;

	if (maps == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(Map)};

		maps = hash_create("partmap maps", 8, &control, HASH_ELEM | HASH_BLOBS);
	}
	map = hash_search(maps, &relation, HASH_FIND, NULL);
	if (map == NULL)
	{
		map = hash_search(maps, &relation, HASH_ENTER, NULL);
		*map = (Map){.relation = relation, .invalidations = 1};
	}

	/* Checked apart from the above, as running out of memory could come between the two. */
	if (map->defined_at == 0)
	{
		context = MemoryContextSwitchTo(TopMemoryContext);
		all_maps = list_append_unique_ptr(all_maps, map);
		MemoryContextSwitchTo(context);
	}
	return map;
}

static void
forget_segments(Map *map)
{
	map->segment = map->target = NULL;
	map->segment_id = 0;
	map->synced_changes = map->checked_changes = 0;
}

/* Makes the definition current.  If the relation is no valid map, reports that at elevel. */
static bool
define(Map *map, int elevel)
{
	MapDefinition definition;
	Relation relation;
	bool valid;

	AcceptInvalidationMessages();
	if (map->defined_at == map->invalidations)
		return true;

	LockRelationOid(map->relation, AccessShareLock);
	relation = definition_open_relation(map->relation);
	if (relation == NULL)
	{
		UnlockRelationOid(map->relation, AccessShareLock);
		ereport(elevel, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("map with OID %u does not exist", map->relation));
		return false;
	}
	valid = definition_load(relation, &definition, elevel);
	if (valid)
	{
		/* Whatever fails later, one format is never used with another's segment. */
		if (definition.format != map->definition.format)
			forget_segments(map);
		map->definition = definition;

		/* Invalidations that came under the lock can concern only privileges. */
		map->defined_at = map->invalidations;
		map->role = InvalidOid;
		map->synced_changes = 0;
	}
	RelationClose(relation);
	UnlockRelationOid(map->relation, AccessShareLock);
	return valid;
}

const char *
map_name(const Map *map)
{
	const char *name = get_rel_name(map->relation);

	return name != NULL ? name : psprintf("%u", map->relation);
}

static __attribute__((noreturn)) void
refuse(const Map *map, Oid role, AclMode missing)
{
	StringInfoData names;

	if (missing & ACL_MAP_OWNER)
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FOREIGN_TABLE, map_name(map));

	initStringInfo(&names);
	for (size_t i = 0; i < lengthof(privileges); i++)
	{
		if (missing & privileges[i].mode)
			appendStringInfo(&names, "%s%s", names.len > 0 ? ", " : "", privileges[i].name);
	}
	ereport(
		ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
		errmsg("permission denied for map \"%s\"", map_name(map)),
		errhint("Its owner can allow this with GRANT %s ON %s TO %s.", names.data,
				DatumGetCString(DirectFunctionCall1(regclassout, ObjectIdGetDatum(map->relation))),
				quote_identifier(GetUserNameFromId(role, false))));
}

/* Raises an error unless the role has all of the privileges. */
void
map_require(Map *map, Oid role, AclMode needs)
{
	if (map->role != role)
	{
		map->role = role;
		map->granted = 0;
	}

	/* One at a time: asked for several, PostgreSQL may overlook pg_write_all_data. */
	for (size_t i = 0; i < lengthof(privileges); i++)
	{
		if (needs & ~map->granted & privileges[i].mode)
			map->granted |= pg_class_aclmask(map->relation, role, privileges[i].mode, ACLMASK_ALL);
	}
	if ((needs & ~map->granted & ACL_MAP_OWNER) && compat_owns_relation(map->relation, role))
		map->granted |= ACL_MAP_OWNER;

	if ((needs & ~map->granted) != 0)
		refuse(map, role, needs & ~map->granted);
}

/* Adds this backend's hits and misses to the shared counts.  Cannot fail. */
void
map_flush_hits(Map *map)
{
	if ((map->hits | map->misses) != 0 && map->entry != NULL && map->entry->id == map->entry_id)
	{
		HitStripe *stripe = &registry_stripes(map->entry)[MyProcPid % HIT_STRIPES];

		if (map->hits > 0)
			pg_atomic_fetch_add_u64(&stripe->hits, (int64) map->hits);
		if (map->misses > 0)
			pg_atomic_fetch_add_u64(&stripe->misses, (int64) map->misses);
	}
	map->hits = map->misses = 0;
}

static void
open_store(const Map *map, const Segment *segment, Store *store)
{
	if (segment == NULL)
		return;
	segment_open_store(segment, store);
	store->evict = map->definition.options.evict;
	store->sliding = map->definition.options.sliding;
	store->keep_provisional = RecoveryInProgress();
}

static void
use_segments(Map *map, Segment *segment, Segment *target)
{
	map->segment = segment;
	map->segment_id = segment != NULL ? segment->id : 0;
	map->target = target;
	open_store(map, segment, &map->store);
	open_store(map, target, &map->target_store);
}

static void
before_detach(const Segment *segment)
{
	ListCell *cell;

	foreach(cell, all_maps)
	{
		Map *map = lfirst(cell);

		if (map->segment == segment)
			forget_segments(map);
		else if (map->target == segment)
			map->target = NULL;
	}
}

/* Lets go of the segments that no map has any more.  Cannot fail. */
void
map_release_retired(void)
{
	if (registry == NULL || released_changes == registry_changes())
		return;
	released_changes = registry_changes();
	segment_release_retired(before_detach);
}

/* A slot as it was under the registry lock. */
typedef struct Sighting
{
	Slot *slot; /* NULL if there was no live segment */
	uint64 id;
	dsm_handle handle;
	Segment *segment;
} Sighting;

static Sighting
sight(int number)
{
	Slot *slot = number != NO_SLOT ? registry_slot(number) : NULL;

	if (slot == NULL || slot->state != SLOT_LIVE)
		return (Sighting){0};
	return (Sighting){.slot = slot, .id = slot->id, .handle = slot->handle};
}

static bool
attach_sighted(Sighting *seen)
{
	if (seen->slot != NULL)
		seen->segment = segment_attach(seen->slot, seen->id, seen->handle);
	return seen->slot == NULL || seen->segment != NULL;
}

/* Finds the entry for the current definition, and attaches to its segments. */
static void
synchronize(Map *map)
{
	registry_attach(true);
	if (map->synced_changes == registry_changes())
		return;

	map_flush_hits(map);
	forget_segments(map);
	map->settled = false;
	map->identity = (MapIdentity){.database = MyDatabaseId,
								  .relation = map->relation,
								  .database_stamp = reclaim_database_stamp(MyDatabaseId),
								  .format = map->definition.format};
	for (;;)
	{
		Sighting segment;
		Sighting target;
		uint64 changes;

		CHECK_FOR_INTERRUPTS();
		map_release_retired();

		registry_lock(LW_SHARED);
		map->entry = registry_find(&map->identity);
		if (map->entry == NULL)
		{
			registry_unlock();
			registry_lock(LW_EXCLUSIVE);
			map->entry = registry_enter(&map->identity);
		}
		map->entry_id = map->entry->id;
		map->has_other_format = registry_has_other_format(map->entry);
		segment = sight(map->entry->segment);
		target = sight(map->entry->target);
		changes = registry_changes();
		registry_unlock();

		if (attach_sighted(&segment) && attach_sighted(&target))
		{
			use_segments(map, segment.segment, target.segment);
			map->synced_changes = changes;
			return;
		}
	}
}

/* Brings a handle up to date with the catalog and the registry. */
void
map_refresh(Map *map)
{
	define(map, ERROR);
	synchronize(map);
}

/* For a caller that has values in this format, and has since let the handle change. */
void
map_require_format(const Map *map, uint64 format)
{
	if (unlikely(map->definition.format != format))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("map \"%s\" got a new value type or loader during this call", map_name(map)),
				errhint("Try the call again."));
}

/* As map_refresh(), in the middle of a call. */
void
map_reopen(Map *map)
{
	uint64 format = map->definition.format;

	CHECK_FOR_INTERRUPTS();
	map->synced_changes = 0;
	map_refresh(map);
	map_require_format(map, format);
}

/* A current handle, with no privilege checked and no resize begun.  NULL for no valid map. */
Map *
map_attach(Oid relation)
{
	Map *map = find_handle(relation);

	if (!define(map, SILENTLY))
		return NULL;
	synchronize(map);
	return map;
}

static void
settle(Map *map)
{
	if (map->settled && map->settled_reload == PgReloadTime)
		return;
	map->settled = resize_settle(map);
	map->settled_reload = PgReloadTime;
}

/* As map_open() with no privileges, but NULL if the relation is no valid map. */
Map *
map_try_open(Oid relation)
{
	Map *map = map_attach(relation);

	if (map != NULL)
		settle(map);
	return map;
}

static pg_noinline void
check_handle(Map *map, AclMode needs)
{
	map->checked_statement = 0;
	define(map, ERROR);
	if (needs != 0)
		map_require(map, GetUserId(), needs);
	synchronize(map);
	settle(map);

	if (map->defined_at == map->invalidations)
	{
		map->checked_statement = statement_id();
		map->checked_changes = map->synced_changes;
	}
}

/* Opens a map for a call that needs these privileges of the current user. */
Map *
map_open(Oid relation, AclMode needs)
{
	Map *map = last_opened;

	if (unlikely(map == NULL || map->relation != relation))
		map = last_opened = find_handle(relation);

	if (unlikely(map->checked_statement == 0 || map->checked_statement != statement_id() ||
				 map->checked_changes != registry_changes()))
		check_handle(map, needs);
	else if (needs != 0 && unlikely(map->role != GetUserId() || (needs & ~map->granted) != 0))
		map_require(map, GetUserId(), needs);

	if (unlikely(map->store.keep_provisional) && !RecoveryInProgress())
		map->store.keep_provisional = map->target_store.keep_provisional = false;
	return map;
}

/* Cannot fail. */
void
map_end_transaction(void)
{
	ListCell *cell;

	foreach(cell, all_maps)
	{
		Map *map = lfirst(cell);

		if (registry != NULL)
			map_flush_hits(map);

		/* Among these are all dropped maps.  The others get a new handle at its next use. */
		if (map->defined_at != map->invalidations || map->definition.uncommitted)
		{
			all_maps = foreach_delete_current(all_maps, cell);
			hash_search(maps, &map->relation, HASH_REMOVE, NULL);
			last_opened = NULL;
		}
	}
	map_release_retired();
}
