/*
 * open.c
 *		Opens a map for a call from SQL.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "map/open.h"
#include "map/resize.h"
#include "map/statement.h"

/* Privileges come before the attachment, so that a role without any takes no shared memory. */
static pg_noinline void
check_all_parts(Map *map, AclMode needs)
{
	map->checked_in = 0;
	(void) map_define(map, ERROR);
	if (needs != 0)
		map_require(map, GetUserId(), needs);
	map_synchronize(map);
	resize_settle(map);
	if (map->defined)
		map->checked_in = statement_id();
}

/*
 * Returns a current handle, or raises an error if the relation is no valid map or the current user
 * lacks one of the privileges.  If the map's options call for a resize, that is done first.
 */
Map *
map_open(Oid relation, AclMode needs)
{
	Map *map = map_find(relation);

	if (unlikely(map->checked_in != statement_id() || !attachment_is_current(&map->attachment)))
		check_all_parts(map, needs);
	else if (needs != 0 && unlikely(map->role != GetUserId() || (needs & ~map->granted) != 0))
		map_require(map, GetUserId(), needs);
	attachment_follow_promotion(&map->attachment);
	return map;
}
