/*
 * definition.h
 *		What the catalog says about a map.
 */
#ifndef PARTMAP_CATALOG_DEFINITION_H
#define PARTMAP_CATALOG_DEFINITION_H

#include "access/attnum.h"
#include "utils/relcache.h"

#include "catalog/options.h"
#include "types/value.h"

/* In the order of the type pm_entry. */
typedef enum MapColumn
{
	COLUMN_KEY,
	COLUMN_VALUE,
	COLUMN_TTL,
	COLUMN_EXPIRES_AT,
	COLUMN_UPDATED_AT,
	COLUMN_ACCESSED_AT,
	COLUMN_ACCESS_COUNT,
	COLUMN_VERSION,
	COLUMN_ORIGIN,
	COLUMN_SIZE,
	COLUMN_SHARD,
} MapColumn;

#define MAP_COLUMNS (COLUMN_SHARD + 1)

typedef struct MapDefinition
{
	MapOptions options;
	ValueColumn value;
	Oid owner;
	AttrNumber attnums[MAP_COLUMNS]; /* 0 for a column that the map lacks */

	/* Items stored under one format mean nothing under another. */
	uint64 format;

	/* Changes with every ALTER of the options. */
	TransactionId options_xmin;

	/* This transaction has set options, so the definition holds only until it ends. */
	bool uncommitted;
} MapDefinition;

/* An elevel for those who want false or NULL instead of an error: only debug5 shows it. */
#define SILENTLY DEBUG5

extern uint64 database_incarnation(Oid database);
extern bool definition_is_map(Oid relation);
extern Relation definition_open_relation(Oid relation);
extern bool definition_load(Relation relation, MapDefinition *definition, int elevel);
extern bool definition_may_be_uncommitted(Oid relation);

#endif
