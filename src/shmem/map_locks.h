/*
 * map_locks.h
 *		The heavyweight locks of a map.
 *
 * Waits for these can be cancelled and take part in deadlock detection.  They are advisory locks,
 * the only kind that a standby grants in every mode, with tags that SQL cannot produce.
 */
#ifndef PARTMAP_SHMEM_MAP_LOCKS_H
#define PARTMAP_SHMEM_MAP_LOCKS_H

#include "miscadmin.h"
#include "storage/lock.h"

#include "compat.h"

typedef enum MapLock
{
	/* The builder lock: held while making a segment for the map, or moving its items to one. */
	MAP_LOCK_BUILDER = 0x706d, /* "pm"; SQL's advisory locks have 1 or 2 in this field */

	/*
	 * The commit gate.  Shared, from before a commit with pending deletes until they are done;
	 * exclusive while the map gains or changes a segment.  So a commit is already attached to all
	 * that it must reach.
	 */
	MAP_LOCK_GATE,

	/* Held while loading a key.  The detail is a hash of the key. */
	MAP_LOCK_LOAD,

	/* One for the whole server, held while taking dynamic shared memory. */
	MAP_LOCK_SPACE,

	/* One for the whole server, held while starting the saver. */
	MAP_LOCK_SAVER,
} MapLock;

/* The tag of a lock.  Those for the whole server have InvalidOid as database and relation. */
static inline LOCKTAG
map_lock_tag(Oid database, Oid relation, MapLock kind, uint32 detail)
{
	LOCKTAG tag;

	SET_LOCKTAG_ADVISORY(tag, database, relation, detail, kind);
	return tag;
}

/*
 * Locks a map of this database.  Returns false if that would take a wait and none was allowed.  The
 * lock lasts until map_lock_release(), an error, or the end of the transaction.
 */
static inline bool
map_lock_acquire(Oid relation, MapLock kind, uint32 detail, LOCKMODE mode, bool wait)
{
	LOCKTAG tag = map_lock_tag(MyDatabaseId, relation, kind, detail);

	return LockAcquire(&tag, mode, false, !wait) != LOCKACQUIRE_NOT_AVAIL;
}

/* Releases one hold of a lock that map_lock_acquire() took with the same arguments. */
static inline void
map_lock_release(Oid relation, MapLock kind, uint32 detail, LOCKMODE mode)
{
	LOCKTAG tag = map_lock_tag(MyDatabaseId, relation, kind, detail);

	LockRelease(&tag, mode, false);
}

/* Whether this process holds a map's lock exclusively.  For assertions. */
static inline bool
map_lock_is_held(Oid relation, MapLock kind)
{
	LOCKTAG tag = map_lock_tag(MyDatabaseId, relation, kind, 0);

	return compat_lock_held(&tag, ExclusiveLock);
}

#endif
