/*
 * loader.h
 *		Runs the loader of a map.
 */
#ifndef PARTMAP_FETCH_LOADER_H
#define PARTMAP_FETCH_LOADER_H

#include "map/map.h"

#define FIXED_SEARCH_PATH "pg_catalog, pg_temp"

/* One run of a loader.  The definition is a copy, as the loader's SQL can change the handle. */
typedef struct Load
{
	Oid relation;
	MapDefinition definition;
	Bytes key;
	MemoryContext call_site; /* the fn_mcxt of the SQL function that asks */

	/* Set by sharing.c. */
	struct Load *outer; /* the load that has fetched this key, if any */
	uint64 catalog_version;
	bool is_private; /* the result may depend on the caller */
	bool has_dynamic_sql;
	List *dynamic_pinned;

	/* Set by loader_run(). */
	bool found;       /* the result is not NULL, and is in the buffer */
	bool uncommitted; /* the loader has written rows, which its result may show */
} Load;

extern __attribute__((noreturn)) void loader_is_missing(const Map *map);
extern const char *loader_name(const Load *load);
extern List *loader_fixed_settings(void);
extern Load *loader_running(void);
extern void loader_run(Load *load, StringInfo value);

/* Raises an error unless the map has a loader. */
static inline void
loader_require(const Map *map)
{
	if (unlikely(NameStr(map->definition.options.loader_name)[0] == '\0'))
		loader_is_missing(map);
}

#endif
