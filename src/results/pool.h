/*
 * pool.h
 *		Where cached results live.
 *
 * A result belongs to a map, which is that of its function, or NULL for a statement.  Keys of
 * different maps and of different databases never meet.  A map with a "size" holds its results
 * itself.  All others share the server's pool.
 *
 * A value may be lost at any time, and an older value of its key may come back in its place, unless
 * the map has been cleared since.  So a value must carry what proves it right.
 *
 * Lack of memory is no error and is not logged.  All but pool_get() and pool_put() on memory that
 *is at hand may run a subtransaction, and can be cancelled.  Nothing here is for parallel mode.
 */
#ifndef PARTMAP_RESULTS_POOL_H
#define PARTMAP_RESULTS_POOL_H

#include "map/statistics.h"
#include "ops/bytes.h"

#define POOL_MAX_KEY 1024

extern void pool_define_settings(void);

/* A function's sealed map, or NULL if it is none.  The handle is good until SQL is run. */
extern Map *pool_open_map(Oid relation);

/* The largest value that can be stored.  It takes the first memory; 0 if there is none to have. */
extern Size pool_max_value(Map *map);

/* As pool_max_value(), but it raises an error that says why there is no memory, and the cure. */
extern void pool_require_memory(Map *map);

/* The value lasts until the next get, or the end of the memory context.  It is not aligned. */
extern bool pool_get(Map *map, Bytes key, Bytes *value);

/* Whether it was stored.  The shorter of this lifetime and the map's "ttl" holds. */
extern bool pool_put(Map *map, Bytes key, Bytes value, Ticks lifetime);

/* What calls on a whole map add for its results in the pool.  They suit any map. */
extern uint64 pool_count(Map *map);
extern uint64 pool_clear(Map *map);
extern uint64 pool_purge(Map *map);
extern void pool_add_stats(Oid relation, MapStats *stats);

#endif
