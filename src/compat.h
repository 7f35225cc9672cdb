/*
 * compat.h
 *		All that differs between the supported versions of PostgreSQL.
 */
#ifndef PARTMAP_COMPAT_H
#define PARTMAP_COMPAT_H

#if PG_VERSION_NUM < 150001
#error "partmap needs PostgreSQL 15.1 or later: set PG_CONFIG to the pg_config of a newer one"
#endif

#include <sys/stat.h>

#include "catalog/pg_class.h"
#include "commands/explain.h"
#include "executor/executor.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "optimizer/pathnode.h"
#include "storage/lmgr.h"
#include "storage/lock.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/acl.h"
#include "utils/guc_tables.h"
#include "utils/selfuncs.h"

#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif
#if PG_VERSION_NUM >= 170000
#include "storage/dsm_registry.h"
#endif
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#endif

#if PG_VERSION_NUM >= 180000
#define COMPAT_MODULE_MAGIC(library, release)                                                      \
	PG_MODULE_MAGIC_EXT(.name = library, .version = release)
#else
#define COMPAT_MODULE_MAGIC(library, release) PG_MODULE_MAGIC
#endif

/* Sets up new shared memory.  Only its first user runs it. */
typedef void (*CompatInit)(void *memory);

/* Finds a small piece of the main shared memory by name. */
static inline void *
compat_main_memory(const char *name, Size size, CompatInit init)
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

#if PG_VERSION_NUM >= 190000
static inline void
compat_run_init(void *memory, void *init)
{
	(*(CompatInit *) init)(memory);
}
#endif

/* The same for memory that nobody reserved at the server's start.  Not for the postmaster. */
static inline void *
compat_late_memory(const char *name, Size size, CompatInit init)
{
#if PG_VERSION_NUM >= 190000
	return GetNamedDSMSegment(name, size, compat_run_init, &(bool){false}, &init);
#elif PG_VERSION_NUM >= 170000
	return GetNamedDSMSegment(name, size, init, &(bool){false});
#else
	return compat_main_memory(name, size, init);
#endif
}

/* From 19 a tranche is named once, for the whole server; before that, by each backend. */
static inline int
compat_new_tranche(const char *name)
{
#if PG_VERSION_NUM >= 190000
	return LWLockNewTrancheId(name);
#else
	return LWLockNewTrancheId();
#endif
}

static inline void
compat_name_tranche(int tranche, const char *name)
{
#if PG_VERSION_NUM < 190000
	LWLockRegisterTranche(tranche, name);
#endif
}

/* Every setting that this backend knows, placeholders included. */
static inline struct config_generic **
compat_all_settings(int *count)
{
#if PG_VERSION_NUM >= 160000
	return get_guc_variables(count);
#else
	*count = GetNumConfigOptions();
	return get_guc_variables();
#endif
}

/* The setting of this name, which may be a placeholder, or NULL. */
static inline struct config_generic *
compat_find_setting(const char *name)
{
#if PG_VERSION_NUM >= 160000
	return find_option(name, false, true, ERROR);
#else
	struct config_generic **settings = get_guc_variables();

	for (int i = GetNumConfigOptions() - 1; i >= 0; i--)
	{
		if (pg_strcasecmp(settings[i]->name, name) == 0)
			return settings[i];
	}
	return NULL;
#endif
}

/* What the last argument of a post_parse_analyze_hook points to. */
struct JumbleState;
#if PG_VERSION_NUM >= 190000
typedef const struct JumbleState CompatJumbleState;
#else
typedef struct JumbleState CompatJumbleState;
#endif

static inline bool
compat_owns_relation(Oid relation, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(RelationRelationId, relation, role);
#else
	return pg_class_ownercheck(relation, role);
#endif
}

static inline bool
compat_lock_held(const LOCKTAG *tag, LOCKMODE mode)
{
#if PG_VERSION_NUM >= 170000
	return LockHeldByMe(tag, mode, false);
#else
	return LockHeldByMe(tag, mode);
#endif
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

static inline double
compat_estimate_array_length(PlannerInfo *root, Node *array)
{
#if PG_VERSION_NUM >= 170000
	return estimate_array_length(root, array);
#else
	return estimate_array_length(array);
#endif
}

/* The path of a foreign table's scan, in no order and with no private data. */
static inline Path *
compat_foreign_path(PlannerInfo *root, RelOptInfo *rel, double rows, Cost startup, Cost total,
					Relids outer)
{
#if PG_VERSION_NUM >= 180000
	return (Path *) create_foreignscan_path(root, rel, NULL, rows, 0, startup, total, NIL, outer,
											NULL, NIL, NIL);
#elif PG_VERSION_NUM >= 170000
	return (Path *) create_foreignscan_path(root, rel, NULL, rows, startup, total, NIL, outer, NULL,
											NIL, NIL);
#else
	return (Path *) create_foreignscan_path(root, rel, NULL, rows, startup, total, NIL, outer, NULL,
											NIL);
#endif
}

/* The role whose privileges were checked on the table that a statement names as its target. */
static inline Oid
compat_checked_role(ResultRelInfo *target, EState *statement)
{
#if PG_VERSION_NUM >= 160000
	return ExecGetResultRelCheckAsUser(target, statement);
#else
	Oid role = exec_rt_fetch(target->ri_RangeTableIndex, statement)->checkAsUser;

	return OidIsValid(role) ? role : GetUserId();
#endif
}

/* What an ExecutorRun_hook takes, and passes on, after the count of rows. */
#if PG_VERSION_NUM >= 180000
#define COMPAT_RUN_PARAMETERS
#define COMPAT_RUN_ARGUMENTS
#else
#define COMPAT_RUN_PARAMETERS , bool execute_once
#define COMPAT_RUN_ARGUMENTS , execute_once
#endif

/* For the benchmark's baseline: the last field in an initializer of dshash_parameters. */
#if PG_VERSION_NUM >= 170000
#define DSHASH_COPY_BY_MEMCPY .copy_function = dshash_memcpy
#else
#define DSHASH_COPY_BY_MEMCPY
#endif

#endif
