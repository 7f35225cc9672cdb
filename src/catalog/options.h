/*
 * options.h
 *		The options of a map.
 */
#ifndef PARTMAP_CATALOG_OPTIONS_H
#define PARTMAP_CATALOG_OPTIONS_H

#include "nodes/pg_list.h"

#include "store/store.h"

#define MIN_MAP_BYTES (UINT64CONST(1) << 20)

typedef struct MapOptions
{
	uint64 size;   /* 0: partmap.default_size */
	uint32 shards; /* 0: by size */
	Partitioner partitioner;
	Ticks lifetime;
	bool sliding;
	Eviction evict;
	bool sealed; /* its items are for partmap's own code alone, and are never saved or served */
	bool save;
	NameData loader_schema; /* both empty without a loader */
	NameData loader_name;
} MapOptions;

/* Whether the map gets no memory, as its items are cached results that lie in the server's pool. */
static inline bool
options_use_pool(const MapOptions *options)
{
	return options->sealed && options->size == 0;
}

extern void options_parse(List *list, MapOptions *options);
extern void options_check_shards(const MapOptions *options);
extern void options_warn_of_misreading(List *list);
extern uint32 options_shard_count(const MapOptions *options, uint64 bytes);

#endif
