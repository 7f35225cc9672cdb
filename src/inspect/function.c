/*
 * function.c
 *		Finds all that a function's result depends on, or refuses the function.
 *
 * Each SQL function within is parsed and rewritten as a run would do it, and every node is looked
 * at.  What is not known to be safe is refused.  The catalog is read through the caches that a run
 * uses, so that the two agree until an invalidation message arrives.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/rls.h"
#include "utils/syscache.h"

#include "compat.h"
#include "inspect/builtins.h"
#include "inspect/callees.h"
#include "inspect/function.h"
#include "inspect/nodes.h"
#include "inspect/parse.h"
#include "inspect/tables.h"
#include "inspect/types.h"

/* A function is parsed for each place that calls it, which can multiply with every level. */
#define MAX_BODIES 2000

/* What SECURITY DEFINER and SET clauses change. */
typedef struct Outside
{
	Oid role;
	int security;
	int settings_level;
} Outside;

static Inspection *active_inspection;
static object_access_hook_type next_access_hook;

static bool walk(Node *node, void *context);
static void inspect_pending(Inspection *inspection);

/* Does what a call does for SECURITY DEFINER and SET clauses. */
static Outside
enter_function(Inspection *inspection, HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	bool is_null;
	Datum settings = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proconfig, &is_null);
	Outside outside = {.settings_level = NewGUCNestLevel()};

	GetUserIdAndSecContext(&outside.role, &outside.security);
	inspection->changes_context |= form->prosecdef || !is_null;
	if (form->prosecdef)
		SetUserIdAndSecContext(form->proowner, outside.security | SECURITY_LOCAL_USERID_CHANGE);
	if (is_null)
		return outside;
	ProcessGUCArray(DatumGetArrayTypeP(settings), superuser() ? PGC_SUSET : PGC_USERSET,
					PGC_S_SESSION, GUC_ACTION_SAVE);
	if (GUCArrayDelete(DatumGetArrayTypeP(settings), "search_path") != NULL)
		inspection->changes_settings = true;
	return outside;
}

static void
leave_function(Outside outside)
{
	AtEOXact_GUC(true, outside.settings_level);
	SetUserIdAndSecContext(outside.role, outside.security);
}

/* The call further out that this one repeats, or NULL. */
static Body *
find_recursion(const Body *body)
{
	for (Body *outer = body->caller; outer != NULL; outer = outer->caller)
	{
		if (outer->function == body->function && outer->role == body->role &&
			strcmp(outer->context, body->context) == 0)
			return outer;
	}
	return NULL;
}

static char *
describe_context(List *args)
{
	StringInfoData text;
	ListCell *cell;

	initStringInfo(&text);
	appendStringInfo(&text, "%d %s", row_security, namespace_search_path);
	foreach(cell, args)
		appendStringInfo(&text, " %u", getBaseType(exprType(lfirst(cell))));
	return text.data;
}

static void
inspect_body(Inspection *inspection, HeapTuple function, Node *call, List *args, Oid collation)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	Body *body = palloc0(sizeof(Body));
	int earlier_reads = inspection->unstable_reads;
	Outside outside = enter_function(inspection, function);
	Body *repeated;

	*body = (Body){.function = form->oid,
				   .call = call != NULL
							   ? call
							   : (Node *) makeFuncExpr(form->oid, form->prorettype, NIL, InvalidOid,
													   collation, COERCE_EXPLICIT_CALL),
				   .called_elsewhere = call == NULL && inspection->current != NULL,
				   .caller = inspection->current,
				   .role = GetUserId(),
				   .context = describe_context(args)};

	repeated = find_recursion(body);
	if (repeated != NULL)
		repeated->called_elsewhere = true;
	else
	{
		if (list_length(inspection->bodies) == MAX_BODIES)
			inspect_refuse(inspection, "calls too many functions", "Memoize its parts instead.");
		inspection->bodies = lappend(inspection->bodies, body);
		inspection->current = body;
		inspect_parse_body(inspection, body, function, collation);
		(void) walk((Node *) body->queries, inspection);
		inspect_note(inspection, "role %u %s", body->role, nodeToString(body->queries));
		inspection->current = body->caller;
	}
	leave_function(outside);

	/* The planner may run such a function once, and keep its result in a plan. */
	if (body->caller != NULL && form->provolatile == PROVOLATILE_IMMUTABLE &&
		inspection->unstable_reads != earlier_reads)
		inspect_refuse(inspection,
					   psprintf("calls %s, which is declared IMMUTABLE but reads a table or a "
								"setting",
								format_procedure(form->oid)),
					   "Declare that function STABLE.");
}

static void
require_execute(const Inspection *inspection, Oid function)
{
	if (inspection->purpose == INSPECT_FOR_CALL && !compat_may_execute(function, GetUserId()))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_FUNCTION, get_func_name(function));
}

/*
 * Raises an error unless the current user may call the function that a cached function stands for.
 * Whoever reached the cached function has also reached its schema, but no other.
 */
void
inspect_require_access(Oid cached_as, Oid function)
{
	Oid schema = get_func_namespace(function);

	if (!compat_may_execute(function, GetUserId()))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_FUNCTION, get_func_name(function));
	if (schema != get_func_namespace(cached_as))
		(void) LookupExplicitNamespace(get_namespace_name(schema), false);
}

static __attribute__((noreturn)) void
refuse_function(const Inspection *inspection, Oid function, const char *fault, const char *hint)
{
	inspect_refuse(inspection,
				   inspection->current == NULL
					   ? fault
					   : psprintf("calls %s, which %s", format_procedure(function), fault),
				   hint);
}

/* "call" is the FuncExpr or OpExpr, or NULL if the function's arguments do not matter here. */
static void
inspect_call(Inspection *inspection, Oid function, Node *call, List *args, Oid result,
			 Oid collation)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Oid cached = inspection->unwrap(function);
	Form_pg_proc form;

	check_stack_depth();
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	form = (Form_pg_proc) GETSTRUCT(tuple);
	inspect_note(inspection, "function %u", function);
	inspect_note_row(inspection, tuple, false);
	if (call != NULL && IsA(call, FuncExpr))
		args = ((FuncExpr *) call)->args = expand_function_arguments(args, false, result, tuple);

	if (form->prolang != SQLlanguageId && !OidIsValid(cached) &&
		(inspection->current == NULL || !function_is_in_c(function)))
		refuse_function(
			inspection, function,
			psprintf("is written in language %s", get_language_name(form->prolang, false)),
			"Write it in LANGUAGE sql, or cache with pm_fetch, which takes any loader.");
	if (form->provolatile == PROVOLATILE_VOLATILE)
		refuse_function(inspection, function, "is volatile",
						form->prolang == SQLlanguageId
							? "If it only reads, declare it STABLE."
							: "Call that function outside, and pass its result as an argument.");
	if (isAnyTempNamespace(form->pronamespace))
		refuse_function(inspection, function, "is temporary", "Create it in an ordinary schema.");

	if (form->prolang == SQLlanguageId)
		inspect_body(inspection, tuple, call, args, collation);
	else if (!OidIsValid(cached))
		inspect_builtin(inspection, tuple, args, result);
	else if (inspection->current == NULL)
		refuse_function(inspection, function, "is the cached form of another function",
						"Name the function that it caches.");
	else if (form->provolatile == PROVOLATILE_IMMUTABLE)
		refuse_function(inspection, function, "is a cached function that is declared IMMUTABLE",
						"Declare it STABLE again.");
	else
	{
		Outside outside = enter_function(inspection, tuple);

		if (inspection->purpose == INSPECT_FOR_CALL)
			inspect_require_access(function, cached);
		inspect_call(inspection, cached, call, args, result, collation);
		leave_function(outside);
	}
	ReleaseSysCache(tuple);
}

static void
inspect_called_functions(Inspection *inspection, Node *node)
{
	Oid function = callees_named(node);
	ListCell *cell;

	if (!OidIsValid(function))
		return;
	require_execute(inspection, function);
	if (IsA(node, FuncExpr) || IsA(node, OpExpr))
		inspect_call(inspection, function, node, callees_arguments(node), exprType(node),
					 exprInputCollation(node));
	else if (IsA(node, Aggref) || IsA(node, WindowFunc))
		inspect_call(inspection, function, NULL, NIL, exprType(node), InvalidOid);

	foreach(cell, callees_implied(inspection, node))
	{
		FuncExpr *call = lfirst(cell);

		/* What is pending runs with this role and these settings, and not with the callee's. */
		inspect_pending(inspection);
		inspect_call(inspection, call->funcid, (Node *) call, call->args, call->funcresulttype,
					 call->inputcollid);
	}
}

/* Inspecting one of these can add more. */
static void
inspect_pending(Inspection *inspection)
{
	while (inspection->pending_functions != NIL || inspection->pending_expressions != NIL)
	{
		List *functions = inspection->pending_functions;
		List *expressions = inspection->pending_expressions;
		ListCell *cell;

		inspection->pending_functions = inspection->pending_expressions = NIL;
		foreach(cell, functions)
		{
			Oid function = lfirst_oid(cell);

			/* What a function in SQL reads depends on who calls it. */
			if (function_is_in_c(function))
				inspection->checked_functions =
					lappend_oid(inspection->checked_functions, function);
			inspect_call(inspection, function, NULL, NIL, InvalidOid, DEFAULT_COLLATION_OID);
		}
		if (expressions == NIL)
			continue;
		(void) walk((Node *) expressions, inspection);
		inspect_note(inspection, "%s", nodeToString(expressions));
	}
}

/* Other roles' policies can read tables that this user's run would not, and those need triggers. */
static void
add_all_policies(Inspection *inspection, RangeTblEntry *entry, int position)
{
	List *conditions;

	/* Policies can name each other's tables in a circle. */
	if (entry->rtekind != RTE_RELATION || list_member_oid(inspection->policy_tables, entry->relid))
		return;
	conditions = inspect_all_policies(entry, position);
	inspection->policy_tables = lappend_oid(inspection->policy_tables, entry->relid);
	(void) walk((Node *) conditions, inspection);
	inspection->policy_tables = list_delete_last(inspection->policy_tables);
	entry->securityQuals = list_concat(entry->securityQuals, conditions);
}

static void
inspect_query(Inspection *inspection, Query *query)
{
	ListCell *cell;

	if (query->commandType != CMD_SELECT || query->rowMarks != NIL)
		inspect_refuse_statement(inspection);
	foreach(cell, query->rtable)
		inspect_relation(inspection, lfirst(cell));
	if (inspection->purpose == INSPECT_FOR_CALL)
		compat_check_permissions(query);
	(void) query_tree_walker(query, walk, inspection, QTW_EXAMINE_SORTGROUP);

	foreach(cell, inspection->purpose == INSPECT_FOR_SETUP ? query->rtable : NIL)
		add_all_policies(inspection, lfirst(cell), foreach_current_index(cell) + 1);
}

static bool
walk(Node *node, void *context)
{
	Inspection *inspection = context;

	if (node == NULL)
		return false;
	CHECK_FOR_INTERRUPTS();
	if (IsA(node, Query))
		inspect_query(inspection, (Query *) node);
	else
	{
		inspect_called_functions(inspection, node);
		inspect_node(inspection, node);
	}
	inspect_pending(inspection);
	return expression_tree_walker(node, walk, inspection);
}

/*
 * Parsing a literal can run a domain's check.  Whoever inspects a function has not agreed to run
 * its author's code, and during an inspection may not even be the user that they are.
 */
static void
on_object_access(ObjectAccessType access, Oid class, Oid object, int part, void *arg)
{
	if (next_access_hook != NULL)
		next_access_hook(access, class, object, part, arg);
	if (access == OAT_FUNCTION_EXECUTE && active_inspection != NULL &&
		(func_volatile(object) != PROVOLATILE_IMMUTABLE || !function_is_in_c(object)))
		inspect_refuse(active_inspection,
					   psprintf("has a constant whose domain calls %s", format_procedure(object)),
					   "Write the constant in the domain's base type.");
}

static void
inspect_signature(Inspection *inspection)
{
	Oid *types;
	char **names;
	char *modes;
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(inspection->function));
	int count;

	if (!HeapTupleIsValid(tuple))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("function with OID %u does not exist", inspection->function));
	if (((Form_pg_proc) GETSTRUCT(tuple))->prokind != PROKIND_FUNCTION)
		inspect_refuse(inspection, "is not a plain function",
					   "Call it from a function in LANGUAGE sql, and memoize that.");
	count = get_func_arg_info(tuple, &types, &names, &modes);
	ReleaseSysCache(tuple);

	for (int i = 0; i <= count; i++)
	{
		Oid type = i < count ? types[i] : get_func_rettype(inspection->function);

		if (get_typtype(type) == TYPTYPE_PSEUDO &&
			(i < count || (type != RECORDOID && type != VOIDOID)))
			inspect_refuse(inspection,
						   psprintf("takes or returns the pseudo-type %s", format_type_be(type)),
						   "Call it from a function that has concrete types, and memoize that.");
		inspect_type(inspection, type);
	}
}

/* The fields of an anonymous record that is printed can be of any type that occurs. */
static void
inspect_record_fields(Inspection *inspection)
{
	int bodies = list_length(inspection->bodies);

	/* The list may grow. */
	for (int i = 0; i < list_length(inspection->types); i++)
	{
		Oid type = list_nth_oid(inspection->types, i);

		if (get_typtype(type) != TYPTYPE_PSEUDO)
			inspect_printing(inspection, type);
		inspect_pending(inspection);
	}

	/* A cast in SQL has just been read as the caller, but may run as another role or path. */
	if (inspection->changes_context && list_length(inspection->bodies) > bodies)
		inspect_refuse(inspection,
					   "prints an anonymous record under SECURITY DEFINER or a SET clause, and "
					   "uses a type with its own cast to json",
					   "Cast the record to a row type.");
}

static void
inspect_all(Inspection *inspection, Oid collation)
{
	inspect_signature(inspection);
	inspect_call(inspection, inspection->function, NULL, NIL, InvalidOid, collation);

	inspection->current = linitial(inspection->bodies);
	if (inspection->current->called_elsewhere && inspection->clock_arguments != NULL)
		inspect_reading(inspection, TIMESTAMPTZOID);

	if (inspection->prints_records)
		inspect_record_fields(inspection);
	if (inspection->uses_text_search)
		inspect_text_search(inspection);
}

/*
 * Inspects a function for a call with arguments of this collation, and leaves what it reads locked.
 * Raises feature_not_supported if it cannot be memoized, and any error that parsing it gives.
 * Whether the function itself may be called is for inspect_require_access() to say.
 */
Inspection *
inspect_function(Oid function, Oid collation, InspectionPurpose purpose, Unwrap unwrap)
{
	static bool hooked;
	Inspection *inspection = palloc0(sizeof(Inspection));

	inspection->function = function;
	inspection->purpose = purpose;
	inspection->unwrap = unwrap;
	initStringInfo(&inspection->notes);
	if (!hooked)
	{
		next_access_hook = object_access_hook;
		object_access_hook = on_object_access;
		hooked = true;
	}

	active_inspection = inspection;
	PG_TRY();
	{
		inspect_all(inspection, collation);
	}
	PG_FINALLY();
	{
		active_inspection = NULL;
	}
	PG_END_TRY();
	return inspection;
}
