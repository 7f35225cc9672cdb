/*
 * open.c
 *		Opens a map for a call from SQL.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "map/open.h"
#include "lifecycle/restore.h"
#include "lifecycle/upkeep.h"
#include "catalog/statement.h"

static void
refuse_if_sealed(const Map *map)
{
	if (map->definition.options.sealed)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("permission denied for the items of map \"%s\"", map_name(map)),
				errdetail("The map is sealed, as that of a memoized function is."),
				errhint("Call the cached function.  pm_clear and the statistics work on the map."));
}

/* Whether a call that needs these privileges changes items, but never asks for a segment. */
static bool
changes_without_storing(AclMode needs)
{
	return (needs & (ACL_UPDATE | ACL_DELETE)) != 0 && (needs & ACL_INSERT) == 0;
}

/* Privileges come before the attachment, so that a role without any takes no shared memory. */
static pg_noinline void
check_all_parts(Map *map, AclMode needs, bool for_items)
{
	map->checked_in = 0;
	(void) map_define(map, ERROR);
	if (for_items)
		refuse_if_sealed(map);
	if (needs != 0)
		map_require(map, GetUserId(), needs);
	map_synchronize(map);
	restore_settle(map);
	if (restore_lacks_memory(map) && changes_without_storing(needs))
		restore_forgo(map);
	upkeep_run(map);

	/* Those two may have waited, and read the definition again. */
	if (for_items)
		refuse_if_sealed(map);
	if (map->defined && !map->definition.options.sealed && !restore_lacks_memory(map))
		map->checked_in = statement_id();
}

/*
 * Returns a current handle, or raises an error if the relation is no valid map or is sealed, or the
 * current user lacks one of the privileges.  If a resize is due, this begins it: see upkeep.c.
 */
Map *
map_open(Oid relation, AclMode needs)
{
	Map *map = map_find(relation);

	if (unlikely(map->checked_in != statement_id() || !attachment_is_current(&map->attachment)))
		check_all_parts(map, needs, true);
	else if (needs != 0 && unlikely(map->role != GetUserId() || (needs & ~map->granted) != 0))
		map_require(map, GetUserId(), needs);
	attachment_follow_promotion(&map->attachment);
	return map;
}

/* As map_open(), but also for a sealed map.  The caller lets no key or value in or out. */
Map *
map_open_even_sealed(Oid relation, AclMode needs)
{
	Map *map = map_find(relation);

	if (map->checked_in == statement_id() && attachment_is_current(&map->attachment))
		return map_open(relation, needs);
	check_all_parts(map, needs, false);
	attachment_follow_promotion(&map->attachment);
	return map;
}
