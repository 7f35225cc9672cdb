/*
 * handle.c
 *		This backend's handles on maps.
 *
 * Calls on a map hold no lock on its relation, so that an open transaction holds up nobody.  A
 * handle is kept current instead by catalog invalidations, and by the registry's count of changes.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "catalog/handle.h"
#include "compat.h"
#include "save/saver.h"

static HTAB *by_relation;
static Map *last_found;

/* The same handles, for walks that must not allocate or fail. */
static dlist_head handles = DLIST_STATIC_INIT(handles);

/* Has the definition read again: that of every map if the relation is InvalidOid. */
static void
on_relation_change(Datum arg, Oid relation)
{
	dlist_iter iter;

	dlist_foreach(iter, &handles)
	{
		Map *map = dlist_container(Map, node, iter.cur);

		if (!OidIsValid(relation) || map->relation == relation)
		{
			map->defined = false;
			map->checked_in = 0;
		}
	}
}

static void
on_role_change(Datum arg, int cache, uint32 hash)
{
	on_relation_change(arg, InvalidOid);
}

/* Call once, when the library is loaded. */
void
map_watch_catalog(void)
{
	CacheRegisterRelcacheCallback(on_relation_change, 0);
	CacheRegisterSyscacheCallback(AUTHOID, on_role_change, 0);
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, on_role_change, 0);
	CacheRegisterSyscacheCallback(DATABASEOID, on_role_change, 0); /* pg_database_owner */
}

/* Finds or makes the handle. */
static pg_noinline Map *
enter_handle(Oid relation)
{
	bool found;
	Map *map;

	if (by_relation == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(Map)};

		by_relation = hash_create("partmap maps", 8, &control, HASH_ELEM | HASH_BLOBS);
	}
	map = hash_search(by_relation, &relation, HASH_ENTER, &found);
	if (!found)
	{
		*map = (Map){.relation = relation};
		attachment_init(&map->attachment);
		dlist_push_head(&handles, &map->node);
	}
	return map;
}

/* The handle for a relation, of which no part need be current.  It may not even be a map. */
Map *
map_find(Oid relation)
{
	if (unlikely(last_found == NULL || last_found->relation != relation))
		last_found = enter_handle(relation);
	return last_found;
}

/*
 * Makes the definition current.  If it must be read again, this waits for any DDL on the relation.
 * If the relation is no valid map, it reports that at elevel and returns false.
 */
bool
map_define(Map *map, int elevel)
{
	MapDefinition definition;
	Relation relation;
	bool valid;

	AcceptInvalidationMessages();
	if (map->defined)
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
			attachment_reset(&map->attachment);
		map->definition = definition;

		/* Invalidations that came under the lock can concern only privileges. */
		map->defined = true;
		map->role = InvalidOid;
		map->attachment.seen_changes = 0;
	}
	RelationClose(relation);
	UnlockRelationOid(map->relation, AccessShareLock);
	return valid;
}

/*
 * Makes the attachment current, for the definition that the handle has.  For a saved map, that is
 * an error once a shutdown has closed it.
 */
void
map_synchronize(Map *map)
{
	const MapOptions *options = &map->definition.options;

	Assert(map->definition.value.type != NULL);
	registry_attach(true);
	if (attachment_is_current(&map->attachment))
		return;

	map->settled_at = 0;
	map->checked_in = 0;
	attachment_refresh(&map->attachment,
					   (MapIdentity){.database = MyDatabaseId,
									 .relation = map->relation,
									 .incarnation = database_incarnation(MyDatabaseId),
									 .format = map->definition.format},
					   (StorePolicy){.evict = options->evict, .sliding = options->sliding});
	if (unlikely(map->attachment.saving.closed))
	{
		attachment_reset(&map->attachment);
		saver_refuse_closed();
	}
}

/*
 * A handle with a current definition and attachment.  Unlike map_open(), this checks no privilege
 * and neither loads a saved file nor resizes.  If the relation is no valid map, it reports that at
 * elevel and returns NULL.
 */
Map *
map_attach(Oid relation, int elevel)
{
	Map *map = map_find(relation);

	if (!map_define(map, elevel))
		return NULL;
	map_synchronize(map);
	return map;
}

/* As map_attach() with ERROR, for a handle that the caller has. */
void
map_refresh(Map *map)
{
	(void) map_define(map, ERROR);
	map_synchronize(map);
}

/* As map_refresh(), in the middle of a call, where a change of the format is an error. */
void
map_reopen(Map *map)
{
	uint64 format = map->definition.format;

	CHECK_FOR_INTERRUPTS();
	map->attachment.seen_changes = 0;
	map_refresh(map);
	map_require_format(map, format);
}

/* Raises an error if the map's format is no longer the one that the caller's values are in. */
void
map_require_format(const Map *map, uint64 format)
{
	if (unlikely(map->definition.format != format))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("map \"%s\" got a new value type or loader during this call", map_name(map)),
				errhint("Try the call again."));
}

/* The map's name, for messages. */
const char *
map_name(const Map *map)
{
	const char *name = get_rel_name(map->relation);

	return name != NULL ? name : psprintf("%u", map->relation);
}

/* Adds up hits and misses, and drops the handles that are out of date.  Cannot fail. */
void
map_end_transaction(void)
{
	dlist_mutable_iter iter;

	dlist_foreach_modify(iter, &handles)
	{
		Map *map = dlist_container(Map, node, iter.cur);

		attachment_flush_hits(&map->attachment);

		/* Among these are all dropped maps.  The others get a new handle at their next use. */
		if (!map->defined || map->definition.uncommitted)
		{
			attachment_close(&map->attachment);
			dlist_delete(&map->node);
			hash_search(by_relation, &map->relation, HASH_REMOVE, NULL);
			last_found = NULL;
		}
	}
	attachment_release_retired();
}

/* ---- Privileges ---- */

static const struct
{
	AclMode mode;
	const char *name;
} privileges[] = {{ACL_SELECT, "SELECT"},
				  {ACL_INSERT, "INSERT"},
				  {ACL_UPDATE, "UPDATE"},
				  {ACL_DELETE, "DELETE"},
				  {ACL_TRUNCATE, "TRUNCATE"}};

/* Raises the error for privileges that the role lacks. */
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

/* Raises an error unless the role has all of the privileges.  The handle remembers the answer. */
pg_noinline void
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
