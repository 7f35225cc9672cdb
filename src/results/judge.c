/*
 * judge.c
 *		Finds what the code of a plan can read or do, beside scanning tables.
 *
 * It goes by the plan, in which functions have been inlined and policies applied.  A function in
 * SQL or PL/pgSQL is passed, as its own plans are judged when it runs.  Whatever is not known here
 * to be harmless keeps the result from being stored.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/transam.h"
#include "catalog/catalog.h"
#include "catalog/pg_language.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "parser/analyze.h"
#include "parser/parse_coerce.h"
#include "parser/parsetree.h"
#include "parser/scanner.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/typcache.h"

#include "catalog/definition.h"
#include "compat.h"
#include "results/builtins.h"
#include "results/environment.h"
#include "results/judge.h"

typedef struct Judge
{
	Recording *recording;
	const PlannedStmt *statement; /* NULL outside a plan */
	ParameterReader read;
	void *source;
	ColumnMask *columns; /* that are read, for each entry of the range table */

	/* The columns that the present node takes from its children. */
	ColumnMask outer;
	ColumnMask inner;
} Judge;

static bool judge_expression(Node *node, void *context);

static void
refuse_construct(const Judge *judge, const char *what)
{
	recording_refuse(judge->recording, REASON_CONSTRUCT, what);
}

/* The types that values of this one are made of.  NIL for a simple type, and for "record". */
static List *
parts_of(Oid type)
{
	TypeCacheEntry *entry = lookup_type_cache(type, 0);
	List *parts = NIL;
	TupleDesc columns;

	check_stack_depth();
	switch (entry->typtype)
	{
		case TYPTYPE_DOMAIN:
			return list_make1_oid(getBaseType(type));
		case TYPTYPE_MULTIRANGE:
			return list_make1_oid(get_multirange_range(type));
		case TYPTYPE_RANGE:
			return list_make1_oid(get_range_subtype(type));
		case TYPTYPE_COMPOSITE:
			break;
		default:
			return OidIsValid(entry->typelem) && type_is_array(type)
					   ? list_make1_oid(entry->typelem)
					   : NIL;
	}
	columns = lookup_rowtype_tupdesc(type, -1);
	for (int i = 0; i < columns->natts; i++)
	{
		if (!TupleDescAttr(columns, i)->attisdropped)
			parts = lappend_oid(parts, TupleDescAttr(columns, i)->atttypid);
	}
	ReleaseTupleDesc(columns);
	return parts;
}

static bool
is_moment(Oid type)
{
	return type == DATEOID || type == TIMEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

/* Whether reading a value of this type from text can use the clock, given such text or not. */
static bool
reading_uses_clock(Oid type, bool may_be_now)
{
	ListCell *cell;

	foreach(cell, parts_of(type))
	{
		if (reading_uses_clock(lfirst_oid(cell), may_be_now))
			return true;
	}

	/* A time without an offset takes today's. */
	return type == TIMETZOID || (may_be_now && is_moment(type));
}

/* The string that begins a text, with its escapes undone.  NULL if it has Unicode escapes. */
static const char *
string_at(const char *text)
{
	core_yy_extra_type extra;
	core_yyscan_t scanner;
	core_YYSTYPE value = {0};
	int location;

	if (*text != '\'' && *text != '$' && (pg_ascii_tolower(text[0]) != 'e' || text[1] != '\''))
		return NULL;
	scanner = scanner_init(text, &extra, &ScanKeywords, ScanKeywordTokens);
	compat_silence_scanner(&extra);
	(void) core_yylex(&value, &location, scanner);
	scanner_finish(scanner);
	return value.str;
}

static bool
find_clock_literal(Node *node, void *source)
{
	const Const *literal = (Const *) node;
	const char *text;

	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, find_clock_literal, source, 0);
	if (!IsA(node, Const))
		return expression_tree_walker(node, find_clock_literal, source);
	if (literal->constisnull || literal->location < 0 ||
		!reading_uses_clock(literal->consttype, true))
		return false;
	if (source == NULL || (size_t) literal->location >= strlen(source))
		return true;
	text = string_at((char *) source + literal->location);
	return reading_uses_clock(literal->consttype, text == NULL || text_may_mean_now(text));
}

/* Whether the parser has just read the clock for a literal such as 'today'.  No plan shows that. */
bool
has_clock_literal(Query *query, const char *source)
{
	return query->commandType == CMD_SELECT && find_clock_literal((Node *) query, (void *) source);
}

/* The text of a function that the planner would parse in order to inline it, or NULL. */
static const char *
text_to_inline(HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);

	if (form->prolang != SQLlanguageId || form->proretset || form->prosecdef ||
		form->prorettype == RECORDOID || !heap_attisnull(function, Anum_pg_proc_proconfig, NULL) ||
		!heap_attisnull(function, Anum_pg_proc_prosqlbody, NULL))
		return NULL;
	return TextDatumGetCString(
		SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosrc, &(bool){false}));
}

/* The same for a function that the planner may inline, as it parses that without calling a hook. */
bool
inlines_clock_literal(Oid function)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
	const char *source = HeapTupleIsValid(tuple) ? text_to_inline(tuple) : NULL;
	const oidvector *types;
	List *statements;
	const SelectStmt *select;
	ParseState *state;

	if (source == NULL || (strchr(source, '\'') == NULL && !text_may_mean_now(source)))
		return false;
	statements = raw_parser(source, RAW_PARSE_DEFAULT);
	select = list_length(statements) == 1 ? (SelectStmt *) linitial_node(RawStmt, statements)->stmt
										  : NULL;
	if (select == NULL || !IsA(select, SelectStmt) || select->fromClause != NIL)
		return false;

	/* Only a call tells what these types are. */
	types = &((Form_pg_proc) GETSTRUCT(tuple))->proargtypes;
	for (int i = 0; i < types->dim1; i++)
	{
		if (IsPolymorphicType(types->values[i]))
			return text_may_mean_now(source);
	}
	state = make_parsestate(NULL);
	state->p_sourcetext = source;
	sql_fn_parser_setup(state, prepare_sql_fn_parse_info(tuple, NULL, InvalidOid));
	return has_clock_literal(transformTopLevelStmt(state, linitial(statements)), source);
}

/* A ParameterReader for a ParamListInfo. */
bool
parameter_from_list(void *list, int number, NullableDatum *value)
{
	ParamListInfo parameters = list;
	ParamExternData fetched;
	const ParamExternData *parameter;

	if (parameters == NULL || number < 1 || number > parameters->numParams)
		return false;
	parameter = parameters->paramFetch != NULL
					? parameters->paramFetch(parameters, number, true, &fetched)
					: &parameters->params[number - 1];
	*value = (NullableDatum){parameter->value, parameter->isnull};
	return OidIsValid(parameter->ptype);
}

/* The value of a string expression, or NULL if only running it would tell.  NULL counts as "". */
static const char *
known_string(const Judge *judge, Node *node)
{
	NullableDatum value;
	Oid type;

	while (IsA(node, RelabelType))
		node = (Node *) ((RelabelType *) node)->arg;
	type = getBaseType(exprType(node));

	/* The planner prints a constant that is to be cast. */
	if (type == CSTRINGOID && IsA(node, Const) && !((Const *) node)->constisnull)
		return DatumGetCString(((Const *) node)->constvalue);
	if (type != TEXTOID && type != VARCHAROID && type != BPCHAROID)
		return NULL;
	if (IsA(node, Const))
		value = (NullableDatum){((Const *) node)->constvalue, ((Const *) node)->constisnull};
	else if (!IsA(node, Param) || ((Param *) node)->paramkind != PARAM_EXTERN ||
			 judge->read == NULL || !judge->read(judge->source, ((Param *) node)->paramid, &value))
		return NULL;
	return value.isnull ? "" : TextDatumGetCString(value.value);
}

static void judge_call(Judge *judge, Oid function, List *args);

/* The digest of the catalog leaves out the row types of temporary tables. */
static void
judge_named_type(const Judge *judge, Oid type)
{
	Oid temporary;
	Oid relation;

	if (type < FirstNormalObjectId)
		return;
	GetTempNamespaceState(&temporary, &(Oid){InvalidOid});
	if (!OidIsValid(temporary))
		return;
	relation = get_typ_typrelid(type_is_array(type) ? get_element_type(type) : type);
	if (OidIsValid(relation) && get_rel_namespace(relation) == temporary)
		recording_refuse(judge->recording, REASON_UNWATCHABLE, get_rel_name(relation));
}

static void
judge_domain(const Judge *judge, Oid domain)
{
	Judge checking = {.recording = judge->recording, .statement = judge->statement};
	DomainConstraintRef *checks = palloc(sizeof(DomainConstraintRef));
	ListCell *cell;

	InitDomainConstraintRef(domain, checks, CurrentMemoryContext, false);
	foreach(cell, checks->constraints)
		(void) judge_expression((Node *) ((DomainConstraintState *) lfirst(cell))->check_expr,
								&checking);
}

/* Judges what turns a value of this type into text or JSON. */
static void
judge_output(Judge *judge, Oid type)
{
	List *parts;
	Oid function;
	ListCell *cell;

	/* The commonest types are spared the lookups. */
	if (type == TEXTOID || type == VARCHAROID || type == INT4OID || type == INT8OID ||
		type == NUMERICOID)
		return;
	parts = parts_of(type);
	foreach(cell, parts)
		judge_output(judge, lfirst_oid(cell));
	if (parts != NIL && !type_is_range(type) && !type_is_multirange(type))
		return;
	if (parts == NIL && !type_is_rowtype(type))
	{
		getTypeOutputInfo(type, &function, &(bool){false});
		judge_call(judge, function, NIL);
	}

	/* JSON functions use a type's cast to json. */
	if (type >= FirstNormalObjectId &&
		find_coercion_pathway(JSONOID, type, COERCION_EXPLICIT, &function) == COERCION_PATH_FUNC)
		judge_call(judge, function, NIL);
}

static void
judge_outputs(Judge *judge, List *expressions)
{
	ListCell *cell;

	foreach(cell, expressions)
	{
		Node *node = lfirst(cell);

		if (IsA(node, TargetEntry))
			node = (Node *) ((TargetEntry *) node)->expr;
		if (IsA(node, RowExpr))
			judge_outputs(judge, ((RowExpr *) node)->args);
		else
			judge_output(judge, exprType(node));
	}
}

/* Judges what makes a value of this type from text. */
static void
judge_input(Judge *judge, Oid type, bool may_be_now)
{
	List *parts = parts_of(type);
	Oid function;
	ListCell *cell;

	judge_named_type(judge, type);
	if (type >= FirstNormalObjectId && get_typtype(type) == TYPTYPE_DOMAIN)
		judge_domain(judge, type);
	foreach(cell, parts)
		judge_input(judge, lfirst_oid(cell), may_be_now);
	if (type == RECORDOID)
		refuse_construct(judge, "a record that is filled from text and has no declared columns");
	else if (parts != NIL || type_is_rowtype(type))
		return;
	else if (reading_uses_clock(type, may_be_now))
		recording_note_clock(judge->recording, psprintf("a cast to %s of text that could be 'now'",
														format_type_be(type)));
	else if (!is_moment(type))
	{
		getTypeInputInfo(type, &function, &(Oid){InvalidOid});
		judge_call(judge, function, NIL);
	}
}

static void
judge_inputs(Judge *judge, List *types)
{
	ListCell *cell;

	foreach(cell, types)
		judge_input(judge, lfirst_oid(cell), true);
}

static void
judge_setting(const Judge *judge, List *args)
{
	const char *name = args != NIL ? known_string(judge, linitial(args)) : NULL;

	recording_note_input(judge->recording, name != NULL ? INPUT_SETTING : INPUT_ALL_SETTINGS,
						 name != NULL ? name : "");
}

/* "args" is NIL for a function that a type calls. */
static void
judge_call(Judge *judge, Oid function, List *args)
{
	Recording *recording = judge->recording;
	int behaviour = function_behaviour(function);

	if (likely(behaviour == 0))
		return;
	recording->calls_code |= (behaviour & RUNS_CODE) != 0;
	if (behaviour & USES_SEQUENCE)
		recording_refuse(recording, REASON_SEQUENCE, NULL);
	if (behaviour & (USES_MAP | DOES_UNKNOWN))
		recording_refuse(recording, behaviour & USES_MAP ? REASON_MAP : REASON_FUNCTION,
						 psprintf("%s()", get_func_name(function)));
	if (behaviour & RUNS_CODE && judge->statement != NULL && judge->statement->parallelModeNeeded)
		recording_refuse(recording, REASON_PARALLEL, psprintf("%s()", get_func_name(function)));
	if (behaviour & READS_CLOCK)
		recording_note_clock(recording, psprintf("%s()", get_func_name(function)));
	if (behaviour & READS_SETTING)
		judge_setting(judge, args);
	if (behaviour & MAY_NOTIFY)
		recording_note_input(recording, INPUT_SETTING, "client_min_messages");
	if (behaviour & READS_SESSION_USER)
		recording_note_input(recording, INPUT_SESSION_USER, "");
	if (behaviour & PRINTS_ARGUMENTS)
		judge_outputs(judge, args);
	if (behaviour & FILLS_ROW)
		judge_input(judge,
					args != NIL && list_length(args) > 1 ? exprType(linitial(args)) : RECORDOID,
					true);
}

/* A function in FROM may have a list of the columns that it is to fill. */
static bool
judge_table_function(Judge *judge, const RangeTblFunction *function)
{
	const FuncExpr *call = (FuncExpr *) function->funcexpr;

	if (function->funccoltypes == NIL || !IsA(call, FuncExpr) ||
		function_behaviour(call->funcid) != FILLS_ROW ||
		(list_length(call->args) > 1 && !IsA(linitial(call->args), Const)))
		return judge_expression(function->funcexpr, judge);
	judge_inputs(judge, function->funccoltypes);
	return judge_expression((Node *) call->args, judge);
}

static void
judge_text_cast(Judge *judge, const CoerceViaIO *cast)
{
	const char *text = known_string(judge, (Node *) cast->arg);
	Oid from = exprType((Node *) cast->arg);

	judge_outputs(judge, list_make1(cast->arg));
	judge_input(judge, cast->resulttype, text != NULL ? text_may_mean_now(text) : !is_moment(from));
}

static void
judge_value_function(const Judge *judge, const SQLValueFunction *node)
{
	if (node->op == SVFOP_CURRENT_DATE)
		recording_note_input(judge->recording, INPUT_DATE, pg_get_timezone_name(session_timezone));
	else if (node->op == SVFOP_SESSION_USER)
		recording_note_input(judge->recording, INPUT_SESSION_USER, "");
	else if (node->type != NAMEOID)
		recording_note_clock(judge->recording, "CURRENT_TIMESTAMP or the like");
}

/* A conversion such as .time_tz() takes today's date. */
static void
judge_json_path(const Judge *judge, Node *path)
{
	const Const *constant = (Const *) path;
	Oid function;

	getTypeOutputInfo(JSONPATHOID, &function, &(bool){false});
	if (!IsA(path, Const) ||
		(!constant->constisnull &&
		 strstr(OidOutputFunctionCall(function, constant->constvalue), "time") != NULL))
		recording_note_clock(judge->recording, "a JSON path that may convert a time");
}

static void
judge_table_expression(Judge *judge, const TableFunc *table)
{
	ListCell *cell;

	judge_inputs(judge, table->coltypes);
	foreach(cell, compat_json_table_paths(table))
		judge_json_path(judge, lfirst(cell));
}

static void
judge_other(Judge *judge, Node *node)
{
	CompatConversions conversions;

	if (!compat_conversions(node, &conversions))
	{
		refuse_construct(judge, "an expression of an unknown kind");
		return;
	}
	judge_outputs(judge, conversions.printed);
	judge_inputs(judge, conversions.read);
	if (conversions.path != NULL)
		judge_json_path(judge, conversions.path);
}

static void
note_column(Judge *judge, const Var *column)
{
	if (column->varno == OUTER_VAR)
		column_mask_add(&judge->outer, column->varattno);
	else if (column->varno == INNER_VAR)
		column_mask_add(&judge->inner, column->varattno);
	else if (column->varattno < 0 && column->varattno != TableOidAttributeNumber)
		refuse_construct(judge, "a system column");
	else if (!IS_SPECIAL_VARNO(column->varno) && judge->columns != NULL)
		column_mask_add(&judge->columns[column->varno], column->varattno);
}

static Oid
function_of_operator(Oid function, Oid opno)
{
	return OidIsValid(function) ? function : get_opcode(opno);
}

/* Judges a node by itself. */
static void
judge_node(Judge *judge, Node *node)
{
	ListCell *cell;

	switch (nodeTag(node))
	{
		case T_Var:
			note_column(judge, (Var *) node);
			break;
		case T_Const:
		case T_Param:
		case T_RowExpr:
			judge_named_type(judge, exprType(node));
			break;
		case T_FuncExpr:
			judge_call(judge, ((FuncExpr *) node)->funcid, ((FuncExpr *) node)->args);
			break;
		case T_OpExpr:
		case T_DistinctExpr:
		case T_NullIfExpr:
			judge_call(judge,
					   function_of_operator(((OpExpr *) node)->opfuncid, ((OpExpr *) node)->opno),
					   ((OpExpr *) node)->args);
			break;
		case T_ScalarArrayOpExpr:
			judge_call(judge,
					   function_of_operator(((ScalarArrayOpExpr *) node)->opfuncid,
											((ScalarArrayOpExpr *) node)->opno),
					   NIL);
			break;
		case T_RowCompareExpr:
			foreach(cell, ((RowCompareExpr *) node)->opnos)
				judge_call(judge, get_opcode(lfirst_oid(cell)), NIL);
			break;
		case T_Aggref:
			judge_call(judge, ((Aggref *) node)->aggfnoid, ((Aggref *) node)->args);
			break;
		case T_WindowFunc:
			judge_call(judge, ((WindowFunc *) node)->winfnoid, ((WindowFunc *) node)->args);
			break;
		case T_CoerceViaIO:
			judge_text_cast(judge, (CoerceViaIO *) node);
			break;
		case T_CoerceToDomain:
			judge_domain(judge, ((CoerceToDomain *) node)->resulttype);
			break;
		case T_SQLValueFunction:
			judge_value_function(judge, (SQLValueFunction *) node);
			break;
		case T_XmlExpr:
			judge_outputs(
				judge, list_concat_copy(((XmlExpr *) node)->args, ((XmlExpr *) node)->named_args));
			break;
		case T_TableFunc:
			judge_table_expression(judge, (TableFunc *) node);
			break;
		case T_List:
		case T_TargetEntry:
		case T_SortGroupClause:
		case T_SubPlan:
		case T_GroupingFunc:
		case T_SubscriptingRef:
		case T_BoolExpr:
		case T_FieldSelect:
		case T_FieldStore:
		case T_RelabelType:
		case T_ArrayCoerceExpr:
		case T_ConvertRowtypeExpr:
		case T_CaseExpr:
		case T_CaseTestExpr:
		case T_ArrayExpr:
		case T_CoalesceExpr:
		case T_MinMaxExpr:
		case T_NullTest:
		case T_BooleanTest:
		case T_CoerceToDomainValue:
			break;
		default:
			judge_other(judge, node);
	}
}

static bool
judge_expression(Node *node, void *context)
{
	Judge *judge = context;

	if (node == NULL)
		return false;
	if (IsA(node, RangeTblFunction))
		return judge_table_function(judge, (RangeTblFunction *) node);
	judge_node(judge, node);
	return judge->recording->stopped || expression_tree_walker(node, judge_expression, judge);
}

static void
judge_all(Judge *judge, const void *first, const void *second)
{
	(void) judge_expression((Node *) first, judge);
	(void) judge_expression((Node *) second, judge);
}

static void
add_columns(ColumnMask *mask, const AttrNumber *columns, int count)
{
	for (int i = 0; i < count; i++)
		column_mask_add(mask, columns[i]);
}

static void judge_tree(Judge *judge, const Plan *plan, const ColumnMask *needed);

static void
judge_trees(Judge *judge, List *plans)
{
	ListCell *cell;

	foreach(cell, plans)
		judge_tree(judge, lfirst(cell), NULL);
}

static void
judge_join(Judge *judge, const Plan *plan)
{
	ListCell *cell;

	if (IsA(plan, NestLoop))
	{
		foreach(cell, ((NestLoop *) plan)->nestParams)
			judge_all(judge, ((NestLoopParam *) lfirst(cell))->paramval, NULL);
	}
	judge_all(judge, ((Join *) plan)->joinqual,
			  IsA(plan, HashJoin)    ? ((HashJoin *) plan)->hashclauses
			  : IsA(plan, MergeJoin) ? ((MergeJoin *) plan)->mergeclauses
									 : NIL);
}

static void
refuse_foreign_scan(const Judge *judge, const Scan *scan)
{
	Oid table = scan->scanrelid != 0 ? rt_fetch(scan->scanrelid, judge->statement->rtable)->relid
									 : InvalidOid;

	recording_refuse(judge->recording,
					 OidIsValid(table) && definition_is_map(table) ? REASON_MAP
																   : REASON_UNWATCHABLE,
					 OidIsValid(table) ? get_rel_name(table) : "a join of tables");
}

/*
 * Judges what a kind of node has beside its target list and its filter.  Returns whether it uses
 * only such columns of its children as have been noted.
 */
static bool
judge_particulars(Judge *judge, const Plan *plan)
{
	switch (nodeTag(plan))
	{
		case T_NestLoop:
		case T_HashJoin:
		case T_MergeJoin:
			judge_join(judge, plan);
			return true;
		case T_Result:
			judge_all(judge, ((Result *) plan)->resconstantqual, NULL);
			return true;
		case T_Agg:
			add_columns(&judge->outer, ((Agg *) plan)->grpColIdx, ((Agg *) plan)->numCols);
			return ((Agg *) plan)->groupingSets == NIL && ((Agg *) plan)->chain == NIL;
		case T_Group:
			add_columns(&judge->outer, ((Group *) plan)->grpColIdx, ((Group *) plan)->numCols);
			return true;
		case T_ProjectSet:
			return true;
		case T_IndexScan:
			judge_all(judge, ((IndexScan *) plan)->indexqualorig,
					  ((IndexScan *) plan)->indexorderbyorig);
			break;
		case T_IndexOnlyScan:
			judge_all(judge, ((IndexOnlyScan *) plan)->indexqual,
					  ((IndexOnlyScan *) plan)->indexorderby);
			judge_all(judge, ((IndexOnlyScan *) plan)->recheckqual, NULL);
			break;
		case T_BitmapIndexScan:
			judge_all(judge, ((BitmapIndexScan *) plan)->indexqualorig, NULL);
			break;
		case T_BitmapHeapScan:
			judge_all(judge, ((BitmapHeapScan *) plan)->bitmapqualorig, NULL);
			break;
		case T_FunctionScan:
			judge_all(judge, ((FunctionScan *) plan)->functions, NULL);
			break;
		case T_ValuesScan:
			judge_all(judge, ((ValuesScan *) plan)->values_lists, NULL);
			break;
		case T_TableFuncScan:
			judge_all(judge, ((TableFuncScan *) plan)->tablefunc, NULL);
			break;
		case T_Limit:
			judge_all(judge, ((Limit *) plan)->limitOffset, ((Limit *) plan)->limitCount);
			break;
		case T_WindowAgg:
			judge_all(judge, ((WindowAgg *) plan)->startOffset, ((WindowAgg *) plan)->endOffset);
			judge_all(judge, ((WindowAgg *) plan)->runCondition, NULL);
			break;
		case T_Memoize:
			judge_all(judge, ((Memoize *) plan)->param_exprs, NULL);
			break;
		case T_SubqueryScan:
			judge_tree(judge, ((SubqueryScan *) plan)->subplan, NULL);
			break;
		case T_Append:
			judge_trees(judge, ((Append *) plan)->appendplans);
			break;
		case T_MergeAppend:
			judge_trees(judge, ((MergeAppend *) plan)->mergeplans);
			break;
		case T_BitmapAnd:
			judge_trees(judge, ((BitmapAnd *) plan)->bitmapplans);
			break;
		case T_BitmapOr:
			judge_trees(judge, ((BitmapOr *) plan)->bitmapplans);
			break;
		case T_SeqScan:
		case T_CteScan:
		case T_WorkTableScan:
		case T_RecursiveUnion:
		case T_Material:
		case T_Sort:
		case T_IncrementalSort:
		case T_Unique:
		case T_SetOp:
		case T_Hash:
		case T_Gather:
		case T_GatherMerge:
			break;
		case T_ForeignScan:
			refuse_foreign_scan(judge, (Scan *) plan);
			break;
		case T_SampleScan:
			refuse_construct(judge, "TABLESAMPLE");
			break;
		case T_TidScan:
		case T_TidRangeScan:
			refuse_construct(judge, "a system column");
			break;
		default:
			refuse_construct(judge, "a plan node of an unknown kind");
	}
	return false;
}

/* A scan often hands up all of a table's columns.  "needed" has those that are used; NULL is all.
 */
static void
judge_tree(Judge *judge, const Plan *plan, const ColumnMask *needed)
{
	ColumnMask outer;
	ColumnMask inner;
	bool selective;
	ListCell *cell;

	if (plan == NULL || judge->recording->stopped)
		return;
	check_stack_depth();
	judge->outer = judge->inner = (ColumnMask){0};
	foreach(cell, plan->targetlist)
	{
		const TargetEntry *target = lfirst(cell);

		if (needed == NULL || !IsA(target->expr, Var) || column_mask_has(needed, target->resno))
			judge_all(judge, target->expr, NULL);
	}
	judge_all(judge, plan->qual, NULL);
	selective = judge_particulars(judge, plan);
	outer = judge->outer;
	inner = judge->inner;

	/* These hand their child's rows on as they are. */
	if (IsA(plan, Material) || IsA(plan, Memoize) || IsA(plan, Hash))
		judge_tree(judge, plan->lefttree, needed);
	else
		judge_tree(judge, plan->lefttree, selective ? &outer : NULL);
	judge_tree(judge, plan->righttree, selective ? &inner : NULL);
}

/* Notes the relations that a hit must lock.  Partitions count only if the run comes to scan them.
 */
static void
judge_relations(Recording *recording, const PlannedStmt *statement)
{
	ListCell *cell;

	foreach(cell, statement->rtable)
	{
		const RangeTblEntry *entry = lfirst(cell);

		if (!OidIsValid(entry->relid) || recording->stopped)
			continue;
		if (entry->relid < FirstNormalObjectId)
			recording_refuse(recording, REASON_CATALOG, get_rel_name(entry->relid));
		else if (entry->relkind == RELKIND_SEQUENCE)
			recording_refuse(recording, REASON_SEQUENCE, NULL);
		else if (get_rel_persistence(entry->relid) == RELPERSISTENCE_TEMP)
			recording_refuse(recording, REASON_UNWATCHABLE, get_rel_name(entry->relid));
		else if (!get_rel_relispartition(entry->relid))
			(void) recording_table(recording, entry->relid);
	}
}

/*
 * Judges a statement that is about to run, or has just run.  Returns the columns that it reads, for
 * each number in its range table.  That and some garbage are in the current memory context.
 */
ColumnMask *
judge_plan(Recording *recording, const PlannedStmt *statement, ParameterReader read, void *source)
{
	Judge judge = {.recording = recording,
				   .statement = statement,
				   .read = read,
				   .source = source,
				   .columns = palloc0((list_length(statement->rtable) + 1) * sizeof(ColumnMask))};

	if (statement->commandType != CMD_SELECT || statement->hasModifyingCTE)
		recording_refuse(recording, REASON_WRITES, NULL);
	else if (statement->rowMarks != NIL)
		recording_refuse(recording, REASON_LOCKS, NULL);
	judge_relations(recording, statement);
	judge_tree(&judge, statement->planTree, NULL);
	judge_trees(&judge, statement->subplans);
	return judge.columns;
}

/* Judges the type of a variable, whose checks run whenever that is set. */
void
judge_type(Recording *recording, Oid type)
{
	Judge judge = {.recording = recording};

	judge_named_type(&judge, type);
	if (type >= FirstGenbkiObjectId && get_typtype(type) == TYPTYPE_DOMAIN)
		judge_domain(&judge, type);
}

/* Judges the conversion of a type to text. */
void
judge_printing(Recording *recording, Oid type)
{
	judge_output(&(Judge){.recording = recording}, type);
}

/* Judges an assignment in PL/pgSQL, which goes through text where SQL has no cast. */
void
judge_conversion(Recording *recording, Oid from, Oid to, bool may_be_now)
{
	Judge judge = {.recording = recording};
	Oid function = InvalidOid;

	judge_type(recording, to);
	if (from == UNKNOWNOID)
		return;
	switch (from == RECORDOID ? COERCION_PATH_NONE
							  : find_coercion_pathway(to, from, COERCION_PLPGSQL, &function))
	{
		case COERCION_PATH_FUNC:
			judge_call(&judge, function, NIL);
			break;
		case COERCION_PATH_RELABELTYPE:
			break;
		case COERCION_PATH_ARRAYCOERCE:
			judge_conversion(recording, get_base_element_type(from), get_base_element_type(to),
							 may_be_now);
			break;
		default:
			judge_output(&judge, from);
			judge_input(&judge, to, may_be_now);
	}
}
