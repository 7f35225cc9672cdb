/*
 * map.h
 *		This backend's handles on maps.
 *
 * A handle lasts until the end of the transaction.  Its segment may change or be detached in any
 * call that opens a map or runs SQL, so nothing that points into it may be kept across one.
 */
#ifndef PARTMAP_MAP_H
#define PARTMAP_MAP_H

#include "nodes/parsenodes.h"

#include "map/definition.h"
#include "map/segment.h"

/* A privilege beside PostgreSQL's ACL_SELECT and its kin, in a bit that tables do not use. */
#define ACL_MAP_OWNER ACL_CONNECT

typedef struct Map
{
	Oid relation; /* the key of the table of handles */

	/* The handle is known to be current for this statement and this state of the registry. */
	uint64 checked_statement;
	uint64 checked_changes;

	/* What the last role to use the map is known to have. */
	Oid role;
	AclMode granted;

	uint64 segment_id; /* 0 without a segment; then "store" is not valid */
	Store store;

	/* Not yet added to the entry. */
	uint64 hits;
	uint64 misses;

	MapDefinition definition;
	uint64 invalidations;
	uint64 defined_at; /* the definition is current if this equals invalidations */

	MapIdentity identity;
	Entry *entry;
	uint64 entry_id;
	uint64 synced_changes; /* 0 if the entry and the segments must be looked up again */
	bool has_other_format;

	/* Nothing was left to do for the map when the settings were last read at this time. */
	bool settled;
	TimestampTz settled_reload;

	Segment *segment;
	Segment *target; /* while the map is being resized */
	Store target_store;
} Map;

/* For the layer above. */
extern Map *map_open(Oid relation, AclMode needs);
extern void map_require(Map *map, Oid role, AclMode needs);
extern void map_require_format(const Map *map, uint64 format);
extern const char *map_name(const Map *map);

/* For this layer. */
extern void map_watch_catalog(void);
extern Map *map_try_open(Oid relation);
extern Map *map_attach(Oid relation);
extern void map_refresh(Map *map);
extern void map_reopen(Map *map);
extern void map_flush_hits(Map *map);
extern void map_release_retired(void);
extern void map_end_transaction(void);

#endif
