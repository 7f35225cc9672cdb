/*
 * inspection.c
 *		What has been found out about a function that is to be memoized.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "inspect/inspection.h"

/* Room for the schemas of a search_path that is not absurd. */
#define MAX_PATH_SCHEMAS 256

/* Raises feature_not_supported.  The cause is a predicate, such as "reads the clock". */
void
inspect_refuse(const Inspection *inspection, const char *cause, const char *hint)
{
	const Body *body = inspection->current;

	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("function %s cannot be memoized, because it %s",
				   format_procedure(inspection->function), cause),
			body != NULL && body->caller != NULL
				? errdetail("It does so through function %s.", format_procedure(body->function))
				: 0,
			errhint("%s", hint));
}

/* Adds to the notes. */
void
inspect_note(Inspection *inspection, const char *format, ...)
{
	for (;;)
	{
		va_list args;
		int needed;

		va_start(args, format);
		needed = appendStringInfoVA(&inspection->notes, format, args);
		va_end(args);
		if (needed == 0)
			break;
		enlargeStringInfo(&inspection->notes, needed);
	}
	appendStringInfoChar(&inspection->notes, '\0');
}

/*
 * Adds the version of a catalog row to the notes.  With "must_be_visible", snapshots that do not
 * see that version will bypass the cache.
 */
void
inspect_note_row(Inspection *inspection, HeapTuple row, bool must_be_visible)
{
	TransactionId xmin = HeapTupleHeaderGetXmin(row->t_data);

	inspect_note(inspection, "row %u", HeapTupleHeaderGetRawXmin(row->t_data));

	/* A transaction can write several versions of a row, and they have the same xmin. */
	if (TransactionIdIsNormal(xmin) &&
		(must_be_visible || TransactionIdIsCurrentTransactionId(xmin)))
		inspection->xids = list_append_unique_oid(inspection->xids, xmin);
}

/* Has the function inspected again when this entry of the catalog changes. */
void
inspect_watch(Inspection *inspection, int cache, uint32 key)
{
	Watch *watch = palloc(sizeof(Watch));

	*watch = (Watch){cache, key};
	inspection->watches = lappend(inspection->watches, watch);
}

/* The same for an object of this name that appears anywhere in the search_path. */
void
inspect_watch_name(Inspection *inspection, int cache, const char *name)
{
	Oid schemas[MAX_PATH_SCHEMAS + 1];
	int count = fetch_search_path_array(schemas, MAX_PATH_SCHEMAS);

	if (count > MAX_PATH_SCHEMAS)
		inspect_refuse(inspection, "runs with too long a search_path", "Shorten search_path.");
	GetTempNamespaceState(&schemas[count++], &(Oid){InvalidOid});
	for (int i = 0; i < count; i++)
		inspect_watch(
			inspection, cache,
			GetSysCacheHashValue2(cache, CStringGetDatum(name), ObjectIdGetDatum(schemas[i])));
}

/* Makes the result depend on a built-in setting that seldom changes. */
void
inspect_use_setting(Inspection *inspection, const char *name)
{
	inspection->named_settings =
		list_append_unique(inspection->named_settings, makeString(pstrdup(name)));
}

/* Has a function inspected that the executor calls for a type or a sort.  It may be invalid. */
void
inspect_support_function(Inspection *inspection, Oid function)
{
	if (OidIsValid(function) && !list_member_oid(inspection->checked_functions, function))
		inspection->pending_functions = lappend_oid(inspection->pending_functions, function);
}

/* Has an expression inspected that a run evaluates although no query has it. */
void
inspect_expression(Inspection *inspection, Node *expression)
{
	inspection->pending_expressions = lappend(inspection->pending_expressions, expression);
}
