/*
 * callees.c
 *		Finds the functions that one node of a query calls.
 *
 * A polymorphic function can be parsed only for given types of arguments.  So where the executor
 * calls a function without a plain call in the query, a FuncExpr is made up that has those types.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "parser/parse_agg.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "inspect/callees.h"
#include "inspect/types.h"

/* A use of an aggregate, and the calls that have been found for it. */
typedef struct Aggregation
{
	HeapTuple definition;
	Oid types[FUNC_MAX_ARGS]; /* of the direct arguments, and then the aggregated ones */
	int count;
	int direct_count;
	Oid result;
	Oid collation;
	List *calls;
} Aggregation;

/* The function or aggregate that a node needs EXECUTE on, or InvalidOid if it names none. */
Oid
callees_named(const Node *node)
{
	switch (nodeTag(node))
	{
		case T_FuncExpr:
			return ((const FuncExpr *) node)->funcid;
		case T_OpExpr:
		case T_DistinctExpr:
		case T_NullIfExpr:
			return get_opcode(((const OpExpr *) node)->opno);
		case T_ScalarArrayOpExpr:
			return get_opcode(((const ScalarArrayOpExpr *) node)->opno);
		case T_Aggref:
			return ((const Aggref *) node)->aggfnoid;
		case T_WindowFunc:
			return ((const WindowFunc *) node)->winfnoid;
		default:
			return InvalidOid;
	}
}

/* The arguments of a FuncExpr, or of a node with the layout of an OpExpr. */
List *
callees_arguments(const Node *call)
{
	return IsA(call, FuncExpr) ? ((const FuncExpr *) call)->args : ((const OpExpr *) call)->args;
}

/* An argument of which only the type is known. */
static Node *
any_value_of(Oid type)
{
	CaseTestExpr *value = makeNode(CaseTestExpr);

	value->typeId = type;
	return (Node *) value;
}

static FuncExpr *
make_call(Oid function, List *args, Oid result, Oid collation)
{
	return makeFuncExpr(function, result, args, InvalidOid, collation, COERCE_EXPLICIT_CALL);
}

/* The call of the operator's function in ANY, ALL, IS DISTINCT FROM or NULLIF. */
static FuncExpr *
comparison_call(const Node *node)
{
	bool over_array = IsA(node, ScalarArrayOpExpr);
	List *args = over_array ? ((const ScalarArrayOpExpr *) node)->args : callees_arguments(node);
	Oid right = exprType(lsecond(args));

	return make_call(callees_named(node),
					 list_make2(any_value_of(exprType(linitial(args))),
								any_value_of(over_array ? get_base_element_type(right) : right)),
					 BOOLOID, exprInputCollation(node));
}

/* The function, which may be invalid, takes the state and then values of so many types. */
static void
add_call(Aggregation *aggregation, Oid function, Oid state, const Oid *types, int count, Oid result)
{
	List *args = list_make1(any_value_of(state));

	if (!OidIsValid(function))
		return;
	for (int i = 0; i < count; i++)
		args = lappend(args, any_value_of(types[i]));
	aggregation->calls =
		lappend(aggregation->calls, make_call(function, args, result, aggregation->collation));
}

static void
add_transition(Aggregation *aggregation, Oid function, Oid state)
{
	add_call(aggregation, function, state, aggregation->types + aggregation->direct_count,
			 aggregation->count - aggregation->direct_count, state);
}

static void
add_final(Aggregation *aggregation, Oid function, Oid state, bool takes_all_arguments)
{
	add_call(aggregation, function, state, aggregation->types,
			 takes_all_arguments ? aggregation->count : aggregation->direct_count,
			 aggregation->result);
}

/* Returns the actual type of a state.  Its first value is read from text for each run. */
static Oid
inspect_state(Inspection *inspection, Aggregation *aggregation, Oid declared, AttrNumber first)
{
	Oid aggregate = ((Form_pg_aggregate) GETSTRUCT(aggregation->definition))->aggfnoid;
	Oid state =
		resolve_aggregate_transtype(aggregate, declared, aggregation->types, aggregation->count);
	bool is_null;
	Datum value = SysCacheGetAttr(AGGFNOID, aggregation->definition, first, &is_null);

	if (!is_null && text_may_mean_now(TextDatumGetCString(value)))
		inspect_reading(inspection, state);
	return state;
}

static List *
aggregate_calls(Inspection *inspection, const Node *node, List *types, int direct_count)
{
	Oid aggregate = callees_named(node);
	Aggregation use = {.definition = SearchSysCacheCopy1(AGGFNOID, ObjectIdGetDatum(aggregate)),
					   .direct_count = direct_count,
					   .result = exprType(node),
					   .collation = exprInputCollation(node)};
	Form_pg_aggregate form;
	Oid state;
	ListCell *cell;

	if (!HeapTupleIsValid(use.definition))
		elog(ERROR, "cache lookup failed for aggregate %u", aggregate);
	form = (Form_pg_aggregate) GETSTRUCT(use.definition);
	inspect_note_row(inspection, use.definition, false);
	foreach(cell, types)
		use.types[use.count++] = lfirst_oid(cell);

	state = inspect_state(inspection, &use, form->aggtranstype, Anum_pg_aggregate_agginitval);
	add_transition(&use, form->aggtransfn, state);
	add_call(&use, form->aggcombinefn, state, &state, 1, state);
	add_final(&use, form->aggfinalfn, state, form->aggfinalextra);
	inspect_support_function(inspection, form->aggserialfn);
	inspect_support_function(inspection, form->aggdeserialfn);
	if (!OidIsValid(form->aggmtransfn))
		return use.calls;

	/* A moving window frame has a state and functions of its own. */
	state = inspect_state(inspection, &use, form->aggmtranstype, Anum_pg_aggregate_aggminitval);
	add_transition(&use, form->aggmtransfn, state);
	add_transition(&use, form->aggminvtransfn, state);
	add_final(&use, form->aggmfinalfn, state, form->aggmfinalextra);
	return use.calls;
}

static List *
types_of(List *expressions)
{
	List *types = NIL;
	ListCell *cell;

	foreach(cell, expressions)
		types = lappend_oid(types, exprType(lfirst(cell)));
	return types;
}

/*
 * Returns a FuncExpr for each call that a node makes without being a plain call: an aggregate's
 * functions, or the function of a comparison.  Adds an aggregate's definition to the notes.
 */
List *
callees_implied(Inspection *inspection, const Node *node)
{
	switch (nodeTag(node))
	{
		case T_DistinctExpr:
		case T_NullIfExpr:
		case T_ScalarArrayOpExpr:
			return list_make1(comparison_call(node));
		case T_Aggref:
			return aggregate_calls(inspection, node, ((const Aggref *) node)->aggargtypes,
								   list_length(((const Aggref *) node)->aggdirectargs));
		case T_WindowFunc:
			if (!((const WindowFunc *) node)->winagg)
				return NIL;
			return aggregate_calls(inspection, node, types_of(((const WindowFunc *) node)->args),
								   0);
		default:
			return NIL;
	}
}
