/*
 * catalog.c
 *		Keeps a worker's databases and roles in step with the catalog and the settings.
 *
 * Commands run outside transactions, on what was last read.  Asking whether an invalidation has
 * come costs one read of shared memory, so every turn of a client does.
 */
#include "postgres.h"

#include "utils/inval.h"
#include "utils/syscache.h"

#include "resp/state/catalog.h"
#include "resp/state/databases.h"
#include "resp/state/roles.h"
#include "resp/state/transaction.h"

/* Between tries at a system catalog that is locked.  A locked map is tried each millisecond. */
#define RETRY_MS 20

bool catalog_is_unread;

static bool changed = true;
static int64 retry_at;

static void
on_relation_change(Datum arg, Oid relation)
{
	changed |= databases_outdate(relation);
}

static void
on_schema_change(Datum arg, int cache, uint32 hash)
{
	catalog_invalidate();
}

static void
on_role_change(Datum arg, int cache, uint32 hash)
{
	changed = true;
}

/* Registers for the invalidations that matter.  Call it once, when the worker has connected. */
void
catalog_watch(void)
{
	databases_init();
	CacheRegisterRelcacheCallback(on_relation_change, 0);
	CacheRegisterSyscacheCallback(NAMESPACEOID, on_schema_change, 0);
	CacheRegisterSyscacheCallback(AUTHOID, on_role_change, 0);
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, on_role_change, 0);
	CacheRegisterSyscacheCallback(DATABASEOID, on_role_change, 0);
}

/* Has the next catalog_follow() read everything again.  Cannot fail. */
void
catalog_invalidate(void)
{
	(void) databases_outdate(InvalidOid);
	changed = true;
}

static pg_noinline void
refresh(void)
{
	bool was_unread = catalog_is_unread;
	Problem problem;

	changed = false;
	catalog_is_unread = true;
	if (databases_refresh(&problem) && resp_transaction(roles_refresh, NULL, &problem))
		catalog_is_unread = false;
	else if (!was_unread)
		ereport(
			LOG, errcode(problem.code),
			errmsg("the Redis protocol waits until it can read the catalog: %s", problem.message));
	retry_at = resp_now + (catalog_is_unread ? RETRY_MS : 1);
}

/*
 * Reads what has changed, in transactions of its own, or sets catalog_is_unread.  This can replace
 * the Roles, so call it between commands.
 */
void
catalog_follow(void)
{
	AcceptInvalidationMessages();
	if (unlikely(catalog_is_unread ? resp_now >= retry_at
								   : changed || (databases_outdated && resp_now >= retry_at)))
		refresh();
}
