/*
 * handle.h
 *		This backend's handles on maps.
 *
 * A handle joins a map's definition in the catalog to its shared memory.  It lasts until the end of
 * the transaction.  Its segment may change or be unmapped in any call that opens a map or runs SQL,
 * so nothing that points into the segment may be kept across one.
 *
 * Each part of a handle goes out of date for a reason of its own:
 *
 * 	Part		Is current while					And is renewed by
 * 	definition	"defined" is set					map_define(), after an invalidation
 * 	privileges	"role" is the role that asks		map_require(); map_define() clears it
 * 	attachment	attachment_is_current()				map_synchronize()
 * 	upkeep		"settled_at" is PgReloadTime		upkeep_run(); map_synchronize() clears it
 *
 * Invalidations are accepted, and upkeep is tried, once in each statement.  "checked_in" lets the
 * statement's further calls skip both.
 */
#ifndef PARTMAP_CATALOG_HANDLE_H
#define PARTMAP_CATALOG_HANDLE_H

#include "nodes/parsenodes.h"

#include "catalog/definition.h"
#include "shmem/attachment.h"

typedef struct Map
{
	Oid relation; /* the key of the table of handles */

	/* The last role to use the map, and the privileges that it is known to have. */
	Oid role;
	AclMode granted;

	/* The statement_id() in which map_open() went through all parts, or 0. */
	uint64 checked_in;

	Attachment attachment;

	MapDefinition definition;
	bool defined;

	/* The PgReloadTime at which there was nothing to resize or to free, or 0. */
	TimestampTz settled_at;

	/* The statement_id() in which the saved file last found no memory, or 0. */
	uint64 load_failed_in;

	dlist_node node; /* in the list of all handles */
} Map;

extern void map_watch_catalog(void);
extern void map_end_transaction(void);

extern Map *map_find(Oid relation);
extern bool map_define(Map *map, int elevel);
extern void map_synchronize(Map *map);

extern Map *map_attach(Oid relation, int elevel);
extern void map_refresh(Map *map);
extern void map_reopen(Map *map);
extern void map_require_format(const Map *map, uint64 format);
extern const char *map_name(const Map *map);

/* A privilege beside PostgreSQL's ACL_SELECT and its kin, in a bit that tables do not use. */
#define ACL_MAP_OWNER ACL_CONNECT

extern void map_require(Map *map, Oid role, AclMode needs);

#endif
