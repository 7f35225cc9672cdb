/*
 * compat.h
 *		All that differs between the supported versions of PostgreSQL.
 */
#ifndef PARTMAP_COMPAT_H
#define PARTMAP_COMPAT_H

#include <sys/stat.h>

#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/acl.h"

#if PG_VERSION_NUM < 150000
#error "partmap needs PostgreSQL 15 or later: set PG_CONFIG to the pg_config of a newer one"
#endif

/* Finds a small piece of shared memory by name.  The first caller runs init, which cannot fail. */
static inline void *
compat_named_memory(const char *name, Size size, void (*init)(void *memory))
{
	bool found;
	void *memory;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	memory = ShmemInitStruct(name, size, &found);
	if (!found)
		init(memory);
	LWLockRelease(AddinShmemInitLock);
	return memory;
}

static inline int
compat_new_tranche(const char *name)
{
	return LWLockNewTrancheId();
}

static inline void
compat_name_tranche(int tranche, const char *name)
{
	LWLockRegisterTranche(tranche, name);
}

static inline bool
compat_owns_relation(Oid relation, Oid role)
{
	return pg_class_ownercheck(relation, role);
}

static inline bool
compat_lock_held(const LOCKTAG *tag, LOCKMODE mode)
{
	return LockHeldByMe(tag, mode);
}

static inline uint64
compat_modified_at_ns(const struct stat *status)
{
#ifdef __APPLE__
	return (uint64) status->st_mtimespec.tv_sec * 1000000000 + status->st_mtimespec.tv_nsec;
#else
	return (uint64) status->st_mtim.tv_sec * 1000000000 + status->st_mtim.tv_nsec;
#endif
}

#endif
