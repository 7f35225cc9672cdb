/*
 * reason.c
 *		Why a call or a statement was no hit, in words.
 */
#include "postgres.h"

#include "results/reason.h"

/* Each is the cause and then the cure.  @ stands for the detail. */
static const char *const explanations[] = {
	[REASON_NONE] = "no result was stored yet for these inputs. A repeat can hit.",
	[REASON_ROWS_CHANGED] = "rows that it read in table @ had changed. A repeat can hit.",
	[REASON_TABLE_CHANGED] =
		"table @ had changed, and any change to it invalidates the result. Find its rows by "
		"equality on an indexed column, and call pm_watch after creating the index.",
	[REASON_EXPIRED] = "it reads the clock, and its result had grown too old. Allow a longer "
					   "\"clock\" or partmap.query_cache_clock.",
	[REASON_TOO_LARGE] =
		"its result is too large to store. Return fewer rows: put the LIMIT or the "
		"condition inside, or call the plain function, which can be inlined.",
	[REASON_UNFINISHED] = "its rows were not all fetched at a stretch. Use LIMIT to take a part.",
	[REASON_NOT_REPEATED] =
		"it had not run before with these values. It is stored when it repeats.",

	[REASON_UNSETTLED] = "a change to table @ was uncommitted, or newer than the snapshot. Keep "
						 "writing transactions short.",
	[REASON_OLD_TRANSACTION] =
		"@ is still open, and until it ends some changes cannot be told from its own. End it: see "
		"pg_stat_activity and pg_prepared_xacts.",
	[REASON_OWN_WRITE] =
		"the transaction had written table @. Read before writing, or commit first.",
	[REASON_CATALOG_CHANGE] =
		"the catalog was being changed, or is newer than the snapshot. Caching "
		"goes on in the next transaction after DDL has committed.",
	[REASON_SERIALIZABLE] = "the transaction is SERIALIZABLE, where a hit would take no predicate "
							"locks. Call it in READ COMMITTED or REPEATABLE READ.",
	[REASON_STANDBY] = "this server is a standby, where changes fire no triggers. Caching begins "
					   "when it is promoted.",
	[REASON_NO_MEMORY] = "there was no shared memory for results. Raise partmap.result_memory or "
						 "partmap.max_memory, or enlarge /dev/shm.",
	[REASON_NOT_SEALED] = "its map is not sealed. Call pm_memoize again.",
	[REASON_ARGUMENT] = "an argument is larger than 1MB, or is a record without a named type. Pass "
						"a key to it instead.",
	[REASON_CHEAP] =
		"it takes less than partmap.query_cache_min_time, so a hit would save nothing. "
		"Lower that to store it.",

	[REASON_WRITES] = "it writes to a table. Cache only the part that reads.",
	[REASON_LOCKS] = "it locks rows. Cache only the part without FOR UPDATE or FOR SHARE.",
	[REASON_UTILITY] = "it runs the command @. Do that in the caller.",
	[REASON_NOTICE] = "it raises a notice or another message, which a hit would lose. Remove that.",
	[REASON_CAUGHT_ERROR] = "it catches an error, whose cause cannot be watched. Test for the case "
							"before it raises an exception.",
	[REASON_SEQUENCE] = "it reads or advances a sequence. Do that in the caller.",
	[REASON_CATALOG] = "it reads the system catalog @. Pass the value as an argument.",
	[REASON_MAP] = "it uses a map, through @. Do that in the caller.",
	[REASON_UNWATCHED] = "it reads table @, which is not watched. Call pm_watch on it, or "
						 "pm_memoize again.",
	[REASON_UNWATCHABLE] = "it reads @, which is temporary, foreign or materialized, and cannot be "
						   "watched. Read ordinary tables, or use pm_fetch with a ttl.",
	[REASON_CLOCK] = "it reads the clock, through @. Pass the time as an argument, or allow an age "
					 "with pm_memoize's \"clock\" or partmap.query_cache_clock.",
	[REASON_FUNCTION] = "it calls @, which may have an effect, or read a catalog or something else "
						"that cannot be watched. Call that outside, and pass its result.",
	[REASON_CURSOR] =
		"it leaves a cursor open, or uses one of its caller's. Return the rows instead.",
	[REASON_PARALLEL] =
		"a parallel plan calls @, whose reads in the workers cannot be seen. Declare "
		"that PARALLEL RESTRICTED or UNSAFE, or set max_parallel_workers_per_gather "
		"to 0.",
	[REASON_RECORD] =
		"it returns a record whose columns are not declared. Select the columns one by "
		"one, or cast to a row type.",
	[REASON_CONSTRUCT] = "it uses @, which cannot be watched. Do without that.",
};

/* The cause in words, with its cure.  The detail may be NULL. */
const char *
reason_explain(Reason reason, const char *detail)
{
	const char *text = explanations[reason];
	const char *mark = strchr(text, '@');

	if (mark == NULL)
		return text;
	return psprintf("%.*s%s%s", (int) (mark - text), text, detail != NULL ? detail : "?", mark + 1);
}
