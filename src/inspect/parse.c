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

/* The strings of a body's text that need care. */
typedef struct Literals
{
	const char *source;
	List *clock;      /* the locations of those like 'now' */
	bool has_escapes; /* some depend on standard_conforming_strings */
} Literals;

static void
note_string(Literals *literals, const char *value, int location)
{
	if (text_may_mean_now(value))
		literals->clock = lappend_int(literals->clock, location);
	if (location >= 0 && literals->source[location] == '\'' &&
		strchr(compat_standard_strings() ? value : literals->source + location, '\\') != NULL)
		literals->has_escapes = true;
}

static bool
find_literals(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, A_Const) && !((A_Const *) node)->isnull && IsA(&((A_Const *) node)->val, String))
		note_string(context, strVal(&((A_Const *) node)->val), ((A_Const *) node)->location);
	if (IsA(node, CommonTableExpr) && ((CommonTableExpr *) node)->cycle_clause != NULL)
	{
		(void) find_literals(((CommonTableExpr *) node)->cycle_clause->cycle_mark_value, context);
		(void) find_literals(((CommonTableExpr *) node)->cycle_clause->cycle_mark_default, context);
	}
	return raw_expression_tree_walker(node, find_literals, context);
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
	Literals literals = {.source = source};
	List *statements = NIL;
	ListCell *cell;

	body->is_text = true;
	foreach(cell, pg_parse_query(source))
	{
		RawStmt *raw = lfirst(cell);

		if (!IsA(raw->stmt, SelectStmt))
			inspect_refuse_statement(inspection);
		(void) find_literals(raw->stmt, &literals);
		statements = lappend(
			statements, pg_analyze_and_rewrite_withcb(
							raw, source, (ParserSetupHook) sql_fn_parser_setup, parameters, NULL));
	}
	body->clock_literals = literals.clock;

	/* A connection keeps the text as it first read it, under a setting that cannot be told now. */
	if (literals.has_escapes && COMPAT_KEEPS_STRINGS_AS_READ)
		inspect_refuse(
			inspection,
			"has a backslash in a string, whose meaning depends on standard_conforming_strings",
			"Write the string as E'...' or in dollar quotes, or the body as BEGIN ATOMIC.");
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
