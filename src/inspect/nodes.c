/*
 * nodes.c
 *		Inspects one node of a query, but not what it contains or calls.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "nodes/nodeFuncs.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "inspect/builtins.h"
#include "inspect/nodes.h"
#include "inspect/types.h"

static void
inspect_operator(Inspection *inspection, Oid operator)
{
	if (OidIsValid(operator))
		inspect_support_function(inspection, get_opcode(operator));
}

/* SQL/JSON's paths can turn a time into one with a zone, which takes today's date. */
static bool
may_convert_times(const Node *path)
{
	const Const *literal = (const Const *) path;

	return !IsA(path, Const) || literal->constisnull ||
		   strstr(OidOutputFunctionCall(F_JSONPATH_OUT, literal->constvalue), "time") != NULL;
}

static void
refuse_expression(Inspection *inspection)
{
	inspect_refuse(inspection, "has an expression whose inputs cannot be told",
				   "Compute that part in the caller, and pass it as an argument.");
}

static void
inspect_conversions(Inspection *inspection, Node *node)
{
	CompatConversions conversions;
	ListCell *cell;

	if (!compat_conversions(node, &conversions) ||
		(conversions.path != NULL && may_convert_times(conversions.path)))
		refuse_expression(inspection);
	inspect_printing_all(inspection, conversions.printed);
	foreach(cell, conversions.read)
		inspect_reading(inspection, lfirst_oid(cell));
	if (conversions.is_expression)
		inspect_type(inspection, exprType(node));
}

/* Returns whether the node is one that has no value of its own. */
static bool
inspect_clause(Inspection *inspection, Node *node)
{
	switch (nodeTag(node))
	{
		case T_SortGroupClause:
			inspect_operator(inspection, ((SortGroupClause *) node)->eqop);
			inspect_operator(inspection, ((SortGroupClause *) node)->sortop);
			return true;
		case T_WindowClause:
			inspect_support_function(inspection, ((WindowClause *) node)->startInRangeFunc);
			inspect_support_function(inspection, ((WindowClause *) node)->endInRangeFunc);
			return true;
		case T_RangeTblFunction:
		case T_TableFunc:
		{
			ListCell *cell;

			/* The columns that the query declares are read from text. */
			foreach(cell, IsA(node, TableFunc) ? ((TableFunc *) node)->coltypes
											   : ((RangeTblFunction *) node)->funccoltypes)
				inspect_reading(inspection, lfirst_oid(cell));
			foreach(cell, IsA(node, TableFunc) ? compat_json_table_paths((TableFunc *) node) : NIL)
			{
				if (may_convert_times(lfirst(cell)))
					refuse_expression(inspection);
			}
			return true;
		}
		case T_TableSampleClause:
			inspect_refuse(inspection, "uses TABLESAMPLE", "Choose the rows by their values.");
		case T_CTECycleClause:
		case T_CTESearchClause:
		case T_CommonTableExpr:
		case T_FromExpr:
		case T_JoinExpr:
		case T_List:
		case T_RangeTblRef:
		case T_SetOperationStmt:
		case T_TargetEntry:
			return true;
		default:
			return false;
	}
}

/* Returns whether the node is an expression that every version of PostgreSQL has. */
static bool
inspect_value(Inspection *inspection, Node *node)
{
	ListCell *cell;

	switch (nodeTag(node))
	{
		case T_Var:
			if (((Var *) node)->varattno < 0 && ((Var *) node)->varattno != TableOidAttributeNumber)
				inspect_refuse(inspection, "reads a system column",
							   "Leave it out: such columns change without firing a trigger.");
			return true;
		case T_Const:
			inspect_literal(inspection, (Const *) node);
			return true;
		case T_Param:
			if (((Param *) node)->paramkind == PARAM_EXTERN && inspection->current->caller == NULL)
				inspection->used_arguments =
					bms_add_member(inspection->used_arguments, ((Param *) node)->paramid);
			return true;
		case T_RowCompareExpr:
			foreach(cell, ((RowCompareExpr *) node)->opnos)
				inspect_operator(inspection, lfirst_oid(cell));
			return true;
		case T_CoerceViaIO:
			inspect_text_cast(inspection, (CoerceViaIO *) node);
			return true;
		case T_CoerceToDomain:
			inspect_domain(inspection, exprType(node));
			return true;
		case T_SQLValueFunction:
			inspect_value_function(inspection, (SQLValueFunction *) node);
			return true;
		case T_XmlExpr:
			inspect_printing_all(inspection, ((XmlExpr *) node)->named_args);
			inspect_printing_all(inspection, ((XmlExpr *) node)->args);
			return true;
		case T_Aggref:
		case T_ArrayCoerceExpr:
		case T_ArrayExpr:
		case T_BoolExpr:
		case T_BooleanTest:
		case T_CaseExpr:
		case T_CaseTestExpr:
		case T_CoalesceExpr:
		case T_CoerceToDomainValue:
		case T_CollateExpr:
		case T_ConvertRowtypeExpr:
		case T_DistinctExpr:
		case T_FieldSelect:
		case T_FuncExpr:
		case T_GroupingFunc:
		case T_MinMaxExpr:
		case T_NamedArgExpr:
		case T_NullIfExpr:
		case T_NullTest:
		case T_OpExpr:
		case T_RelabelType:
		case T_RowExpr:
		case T_ScalarArrayOpExpr:
		case T_SubLink:
		case T_SubscriptingRef:
		case T_WindowFunc:
			return true;
		default:
			return false;
	}
}

/* Inspects any node but a Query, and refuses a kind that it does not know. */
void
inspect_node(Inspection *inspection, Node *node)
{
	if (inspect_value(inspection, node))
		inspect_type(inspection, exprType(node));
	else if (!inspect_clause(inspection, node))
		inspect_conversions(inspection, node);
}
