/*
 * parse.c
 *		Parses and rewrites the body of an SQL function, as a run would.
 */
#include "postgres.h"

#include "funcapi.h"
#include "nodes/nodeFuncs.h"
#include "rewrite/rewriteHandler.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

#include "compat.h"
#include "inspect/parse.h"
#include "inspect/types.h"

static bool
find_clock_literals(Node *node, void *context)
{
	Body *body = context;

	if (node == NULL)
		return false;
	if (IsA(node, A_Const) && !((A_Const *) node)->isnull &&
		IsA(&((A_Const *) node)->val, String) &&
		text_may_mean_now(strVal(&((A_Const *) node)->val)))
		body->clock_literals = lappend_int(body->clock_literals, ((A_Const *) node)->location);
	if (IsA(node, CommonTableExpr) && ((CommonTableExpr *) node)->cycle_clause != NULL)
	{
		(void) find_clock_literals(((CommonTableExpr *) node)->cycle_clause->cycle_mark_value,
								   body);
		(void) find_clock_literals(((CommonTableExpr *) node)->cycle_clause->cycle_mark_default,
								   body);
	}
	return raw_expression_tree_walker(node, find_clock_literals, body);
}

/* Refuses the function for a statement that writes or locks. */
void
inspect_refuse_statement(const Inspection *inspection)
{
	inspect_refuse(inspection, "runs a statement that is not a plain SELECT",
				   "Move statements that write or lock to the caller.");
}

/* These two return a list of queries for each statement. */
static List *
parse_text(Inspection *inspection, Body *body, HeapTuple function, Oid collation)
{
	char *source = TextDatumGetCString(
		SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosrc, &(bool){false}));
	SQLFunctionParseInfoPtr parameters = prepare_sql_fn_parse_info(function, body->call, collation);
	List *statements = NIL;
	ListCell *cell;

	body->is_text = true;
	foreach(cell, pg_parse_query(source))
	{
		RawStmt *raw = lfirst(cell);

		if (!IsA(raw->stmt, SelectStmt))
			inspect_refuse_statement(inspection);
		(void) find_clock_literals(raw->stmt, body);
		statements = lappend(
			statements, pg_analyze_and_rewrite_withcb(
							raw, source, (ParserSetupHook) sql_fn_parser_setup, parameters, NULL));
	}
	return statements;
}

static List *
read_stored_queries(Inspection *inspection, Datum stored)
{
	Node *node = stringToNode(TextDatumGetCString(stored));
	List *statements = NIL;
	ListCell *cell;

	foreach(cell, IsA(node, List) ? linitial((List *) node) : list_make1(node))
	{
		Query *query = lfirst(cell);

		if (query->commandType != CMD_SELECT)
			inspect_refuse_statement(inspection);
		AcquireRewriteLocks(query, true, false);
		statements = lappend(statements, pg_rewrite_query(query));
	}
	return statements;
}

/* Fills in a body's queries from its function's row in pg_proc, and locks what they name. */
void
inspect_parse_body(Inspection *inspection, Body *body, HeapTuple function, Oid collation)
{
	bool is_text;
	Datum stored = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosqlbody, &is_text);
	List *statements = is_text ? parse_text(inspection, body, function, collation)
							   : read_stored_queries(inspection, stored);
	TupleDesc columns;
	Oid result;
	ListCell *cell;

	if (get_expr_result_type(body->call, &result, &columns) == TYPEFUNC_RECORD)
		inspect_refuse(inspection, "returns records whose columns are not declared",
					   "Declare them with OUT arguments or RETURNS TABLE.");

	/* This adds the casts to the declared result. */
	compat_check_sql_result(statements, result, columns);
	foreach(cell, statements)
		body->queries = list_concat(body->queries, lfirst(cell));
}
