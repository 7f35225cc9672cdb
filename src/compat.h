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

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_foreign_server.h"
#include "catalog/pg_proc.h"
#include "commands/explain.h"
#include "executor/executor.h"
#include "executor/functions.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "parser/parser.h"
#include "parser/scanner.h"
#include "storage/lmgr.h"
#include "storage/lock.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/acl.h"
#include "utils/guc_tables.h"
#include "utils/selfuncs.h"
#include "utils/syscache.h"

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

/* A file's time of modification, in nanoseconds.  macOS has another name for the field. */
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
#define COMPAT_RUN_ONCE false
#define COMPAT_RUN_ARGUMENTS(once)
#else
#define COMPAT_RUN_PARAMETERS , bool execute_once
#define COMPAT_RUN_ONCE execute_once
#define COMPAT_RUN_ARGUMENTS(once) , once
#endif

/* The same for a planner_hook, after the parameters. */
#if PG_VERSION_NUM >= 190000
#define COMPAT_PLANNER_PARAMETERS , ExplainState *explain
#define COMPAT_PLANNER_EXPLAIN explain
#define COMPAT_PLANNER_ARGUMENTS(explain) , explain
#else
#define COMPAT_PLANNER_PARAMETERS
#define COMPAT_PLANNER_EXPLAIN NULL
#define COMPAT_PLANNER_ARGUMENTS(explain)
#endif

static inline PlannedStmt *
compat_plan_query(Query *query, const char *text, int options, ParamListInfo parameters)
{
	return planner(query, text, options, parameters COMPAT_PLANNER_ARGUMENTS(NULL));
}

/* Adds one of a query's relations to a plan.  Returns the role that must be able to read it, if
 * any. */
static inline Oid
compat_add_relation(PlannedStmt *plan, const Query *query, const RangeTblEntry *entry)
{
	RangeTblEntry *copy = makeNode(RangeTblEntry);
#if PG_VERSION_NUM >= 160000
	RTEPermissionInfo *check =
		entry->perminfoindex != 0 ? list_nth(query->rteperminfos, entry->perminfoindex - 1) : NULL;

	if (check != NULL)
	{
		plan->permInfos = lappend(plan->permInfos, check);
		copy->perminfoindex = list_length(plan->permInfos);
	}
#else
	const RangeTblEntry *check = entry;

	copy->requiredPerms = entry->requiredPerms;
	copy->checkAsUser = entry->checkAsUser;
	copy->selectedCols = entry->selectedCols;
#endif
	copy->rtekind = RTE_RELATION;
	copy->relid = entry->relid;
	copy->relkind = entry->relkind;
	copy->rellockmode = entry->rellockmode;
	copy->eref = makeAlias(entry->eref->aliasname, NIL);
	plan->rtable = lappend(plan->rtable, copy);
	if (check == NULL || check->requiredPerms == 0)
		return InvalidOid;
	return OidIsValid(check->checkAsUser) ? check->checkAsUser : GetUserId();
}

static inline void
compat_share_relations(PlannedStmt *plan, const PlannedStmt *original)
{
	plan->rtable = original->rtable;
#if PG_VERSION_NUM >= 160000
	plan->permInfos = original->permInfos;
#endif
}

static inline MinimalTuple
compat_form_minimal_tuple(TupleDesc columns, Datum *values, bool *nulls)
{
#if PG_VERSION_NUM >= 180000
	return heap_form_minimal_tuple(columns, values, nulls, 0);
#else
	return heap_form_minimal_tuple(columns, values, nulls);
#endif
}

static inline uint64
compat_nanoseconds(instr_time time)
{
#if PG_VERSION_NUM >= 160000
	return INSTR_TIME_GET_NANOSEC(time);
#else
	return (uint64) time.tv_sec * 1000000000 + time.tv_nsec;
#endif
}

/* Whether a join returns only rows of its inner side: those that have a match, or those that have
 * none. */
static inline bool
compat_is_right_semi_join(JoinType type)
{
#if PG_VERSION_NUM >= 180000
	return type == JOIN_RIGHT_SEMI;
#else
	return false;
#endif
}

static inline bool
compat_is_right_anti_join(JoinType type)
{
#if PG_VERSION_NUM >= 160000
	return type == JOIN_RIGHT_ANTI;
#else
	return false;
#endif
}

/* The variable behind a setting that is a string. */
static inline char **
compat_string_variable(struct config_generic *setting)
{
#if PG_VERSION_NUM >= 190000
	return setting->_string.variable;
#else
	return ((struct config_string *) setting)->variable;
#endif
}

/* Keeps a scanner from repeating the parser's warnings, or objecting to what that has passed. */
static inline void
compat_silence_scanner(core_yy_extra_type *scanner)
{
	scanner->backslash_quote = BACKSLASH_QUOTE_ON;
#if PG_VERSION_NUM < 190000
	scanner->escape_string_warning = false;
#endif
}

static inline bool
compat_owns_function(Oid function, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(ProcedureRelationId, function, role);
#else
	return pg_proc_ownercheck(function, role);
#endif
}

static inline bool
compat_may_execute(Oid function, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(ProcedureRelationId, function, role, ACL_EXECUTE) == ACLCHECK_OK;
#else
	return pg_proc_aclcheck(function, role, ACL_EXECUTE) == ACLCHECK_OK;
#endif
}

static inline bool
compat_may_use_server(Oid server, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(ForeignServerRelationId, server, role, ACL_USAGE) == ACLCHECK_OK;
#else
	return pg_foreign_server_aclcheck(server, role, ACL_USAGE) == ACLCHECK_OK;
#endif
}

/* The type of a syscache callback's second argument. */
#if PG_VERSION_NUM >= 190000
typedef SysCacheIdentifier CompatCacheId;
#else
typedef int CompatCacheId;
#endif

static inline bool
compat_standard_strings(void)
{
#if PG_VERSION_NUM >= 190000
	return true;
#else
	return standard_conforming_strings;
#endif
}

/* Whether a column is generated when it is read. */
static inline bool
compat_is_virtual(const FormData_pg_attribute *column)
{
#if PG_VERSION_NUM >= 180000
	return column->attgenerated == ATTRIBUTE_GENERATED_VIRTUAL;
#else
	return false;
#endif
}

/* What a node of the SQL/JSON syntax converts by itself. */
typedef struct CompatConversions
{
	List *printed; /* expressions that it turns into JSON */
	List *read;    /* types that it makes from JSON */
	Node *path;    /* the JSON path that it follows, or NULL */
} CompatConversions;

/* False for any other node. */
static inline bool
compat_conversions(Node *node, CompatConversions *conversions)
{
	*conversions = (CompatConversions){0};
	switch (nodeTag(node))
	{
#if PG_VERSION_NUM >= 170000
		case T_JsonExpr:
			conversions->printed = ((JsonExpr *) node)->passing_values;
			conversions->read = list_make1_oid(((JsonExpr *) node)->returning->typid);
			conversions->path = ((JsonExpr *) node)->path_spec;
			return true;
		case T_JsonBehavior:
			return true;
#endif
#if PG_VERSION_NUM >= 160000
		case T_JsonConstructorExpr:
			conversions->printed = ((JsonConstructorExpr *) node)->args;
			return true;
		case T_JsonIsPredicate:
		case T_JsonValueExpr:
			return true;
#endif
		default:
			return false;
	}
}

/* The paths by which a JSON_TABLE finds its rows, nested ones too.  No tree walker visits them. */
static inline List *
compat_json_table_paths(const TableFunc *table)
{
	List *paths = NIL;
#if PG_VERSION_NUM >= 170000
	List *plans = list_make1(table->plan);
	ListCell *cell;

	/* The loop also meets the plans that it appends. */
	foreach(cell, plans)
	{
		Node *plan = lfirst(cell);

		if (plan != NULL && IsA(plan, JsonTablePathScan))
		{
			paths = lappend(paths, ((JsonTablePathScan *) plan)->path->value);
			plans = lappend(plans, ((JsonTablePathScan *) plan)->child);
		}
		else if (plan != NULL)
		{
			plans = lappend(plans, castNode(JsonTableSiblingJoin, plan)->lplan);
			plans = lappend(plans, castNode(JsonTableSiblingJoin, plan)->rplan);
		}
	}
#endif
	return paths;
}

/* For the benchmark's baseline: the last field in an initializer of dshash_parameters. */
#if PG_VERSION_NUM >= 170000
#define DSHASH_COPY_BY_MEMCPY .copy_function = dshash_memcpy
#else
#define DSHASH_COPY_BY_MEMCPY
#endif

/* For the benchmark's other baseline: the arguments of ShmemInitHash() that give the size. */
#if PG_VERSION_NUM >= 190000
#define SHMEM_HASH_OF(entries) (entries)
#else
#define SHMEM_HASH_OF(entries) (entries), (entries)
#endif

#endif
