/*
 * statement_cache.h
 *		Caches the results of top-level SELECTs.
 */
#ifndef PARTMAP_QUERY_STATEMENT_CACHE_H
#define PARTMAP_QUERY_STATEMENT_CACHE_H

#include "executor/execdesc.h"

/* The arguments of the hooks, so that the rest of each chain can run under a recording. */
typedef struct Planning
{
	Query *query;
	const char *text;
	int options;
	ParamListInfo parameters;
	void *explain;
	PlannedStmt *plan; /* the result */
} Planning;

typedef struct Starting
{
	QueryDesc *query;
	int flags;
} Starting;

typedef struct Running
{
	QueryDesc *query;
	ScanDirection direction;
	uint64 count;
	bool execute_once;
} Running;

typedef void (*HookRest)(void *arguments);

/* Whether the cache has been on in this backend.  Until then no plan is the cache's. */
extern bool statement_cache_used;

extern void statement_cache_define_settings(void);
extern void statement_cache_plan(Planning *planning, HookRest plan);
extern void statement_cache_start(Starting *starting, HookRest start);
extern void statement_cache_run(Running *running, HookRest run);
extern const char *statement_cache_enter_utility(const PlannedStmt *statement);
extern void statement_cache_leave_utility(const char *before);

#endif
