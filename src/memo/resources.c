/*
 * resources.c
 *		Gets a memoized function its map and its memory, or says what keeps it from caching.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_collation.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/xact.h"
#include "inspect/function.h"
#include "map/map.h"
#include "memo/resources.h"
#include "results/pool.h"

/* How long memory that was refused is not asked for again, unless something changes. */
#define RETRY_MEMORY_MS 1000

/* Opens a wrapper's map, and raises an error unless it is sealed. */
void
resources_require_sealed(const Wrapper *wrapper)
{
	if (!map_open_even_sealed(wrapper->map, 0)->definition.options.sealed)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("map \"%s\" is not sealed", get_rel_name(wrapper->map)),
				errhint("Call pm_memoize(%s) again.",
						quote_literal_cstr(format_procedure(wrapper->function))));
}

/* The function's map, which may have no memory yet.  NULL instead of an error. */
Map *
resources_open_map(Profile *profile)
{
	return pool_open_map(profile->wrapper.map);
}

static void
attach_stamps(void *unused)
{
	stamps_attach();
}

/* Sees to it that there are stamps, and memory for results.  False instead of an error. */
bool
resources_get_memory(Profile *profile, Map *map)
{
	TimestampTz now;

	if (likely(stamps_attached()))
		return pool_max_value(map) > 0;

	now = GetCurrentStatementStartTimestamp();
	if (profile->failed_reload == PgReloadTime && profile->failed_changes == registry_changes() &&
		!TimestampDifferenceExceeds(profile->failed_at, now, RETRY_MEMORY_MS))
		return false;
	if (try_in_subtransaction(attach_stamps, NULL) == NULL)
		return pool_max_value(map) > 0;
	profile->failed_at = now;
	profile->failed_reload = PgReloadTime;
	profile->failed_changes = registry_changes();
	return false;
}

static void
check_function(void *arg)
{
	const Wrapper *wrapper = arg;

	(void) coverage_find(inspect_function(wrapper->function, DEFAULT_COLLATION_OID,
										  INSPECT_FOR_REPORT, wrapper_unwrap));
	resources_require_sealed(wrapper);
}

static void
check_memory(void *arg)
{
	stamps_attach();
	pool_require_memory(map_open_even_sealed(((const Wrapper *) arg)->map, 0));
	if (ActiveSnapshotSet() && stamps_view_of(GetActiveSnapshot()).xmin < stamps_floor())
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("a transaction is still open whose changes may not have been recorded"),
			errhint("Wait for the oldest transactions in pg_stat_activity and pg_prepared_xacts "
					"to end."));
}

/*
 * Why the current user's calls would all bypass the cache, and the cure; NULL if they would not.
 * With "try_memory" it also takes the shared memory that a call would, to see whether it can.
 */
char *
resources_explain(const Wrapper *wrapper, bool try_memory)
{
	ErrorData *error;

	if (RecoveryInProgress())
		return pstrdup("this server is a standby, where changes fire no triggers. Caching begins "
					   "when it is promoted.");
	error = try_in_subtransaction(check_function, (void *) wrapper);
	if (error == NULL && try_memory)
		error = try_in_subtransaction(check_memory, (void *) wrapper);
	if (error == NULL && IsolationIsSerializable())
		return pstrdup(
			"the transaction is SERIALIZABLE, where a hit would take no predicate locks. "
			"Call it in READ COMMITTED or REPEATABLE READ.");
	if (error == NULL)
		return NULL;
	return psprintf("%s. %s", error->message,
					error->hint != NULL ? error->hint
										: "Correct that, and then call pm_memoize again.");
}
