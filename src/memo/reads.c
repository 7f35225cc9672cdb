/*
 * reads.c
 *		Guesses which tables a function reads, and by which columns it finds their rows.
 *
 * No answer rests on this.  A table that is missed makes calls bypass the cache, and a column that
 * is missed costs hits.  SQL is parsed and planned, and PL/pgSQL is searched for names.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/transam.h"
#include "catalog/pg_aggregate.h"
#include "results/builtins.h"
#include "utils/array.h"
#include "catalog/pg_language.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "parser/scansup.h"
#include "rewrite/rewriteHandler.h"
#include "rewrite/rowsecurity.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/ruleutils.h"

#include "compat.h"
#include "fetch/dependence/mentions.h"
#include "memo/install.h"
#include "memo/reads.h"
#include "memo/wrapper.h"
#include "results/result.h"
#include "results/conditions.h"
#include "results/trigger.h"

typedef struct Guess
{
	Reads reads;
	bool with_columns;
	bool with_policies; /* callers other than the owner may be subject to them */
	bool certain;
	List *functions; /* that have been visited */
	List *relations;
	bool nested;     /* in another function than the memoized one */
	List *callees;   /* FuncExprs, or bare OIDs in them, that the present query may call */
	Bitmapset *used; /* arguments that the present function uses */
} Guess;

static void visit_function(Guess *guess, Oid function, Node *call);
static bool visit_node(Node *node, void *context);

static TableUse *
find_use(const Guess *guess, Oid table)
{
	ListCell *cell;

	foreach(cell, guess->reads.tables)
	{
		if (((TableUse *) lfirst(cell))->table == table)
			return lfirst(cell);
	}
	return NULL;
}

static bool
covers(const TableUse *use, Oid table)
{
	return list_member_oid(install_members(use->table, use->with_children), table);
}

static bool
is_covered(const Guess *guess, Oid table)
{
	ListCell *cell;

	foreach(cell, guess->reads.tables)
	{
		if (covers(lfirst(cell), table))
			return true;
	}
	return false;
}

static void
visit_policies(Guess *guess, Relation table)
{
	bool certain = guess->certain;
	List *conditions = NIL;
	ListCell *cell;

	if (!guess->with_policies || table->rd_rsdesc == NULL)
		return;
	foreach(cell, table->rd_rsdesc->policies)
		conditions =
			lappend(conditions, copyObjectImpl(((RowSecurityPolicy *) lfirst(cell))->qual));
	guess->certain = false;
	(void) visit_node((Node *) conditions, guess);
	guess->certain = certain;
}

static void
visit_relation(Guess *guess, Oid oid, bool with_children)
{
	Relation relation = oid >= FirstNormalObjectId ? try_relation_open(oid, AccessShareLock) : NULL;
	TableUse *use = find_use(guess, oid);
	bool is_new = !list_member_oid(guess->relations, oid);

	if (relation == NULL)
		return;
	guess->relations = list_append_unique_oid(guess->relations, oid);
	if (use == NULL && install_can_watch(oid))
	{
		use = palloc0(sizeof(TableUse));
		use->table = oid;
		guess->reads.tables = lappend(guess->reads.tables, use);
	}
	if (use != NULL)
	{
		use->with_children |= with_children;
		use->certain |= guess->certain;
	}
	if (is_new && relation->rd_rel->relkind == RELKIND_VIEW)
		(void) visit_node(copyObjectImpl(get_view_query(relation)), guess);
	else if (is_new)
		visit_policies(guess, relation);
	relation_close(relation, NoLock);
}

static bool
note_callee(Oid function, void *context)
{
	Guess *guess = context;

	if (function >= FirstNormalObjectId)
		guess->callees = lappend(guess->callees, makeFuncExpr(function, InvalidOid, NIL, 0, 0, 0));
	return false;
}

static bool
visit_node(Node *node, void *context)
{
	Guess *guess = context;

	if (node == NULL)
		return false;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, visit_node, guess, QTW_EXAMINE_RTES_BEFORE);
	if (IsA(node, RangeTblEntry))
	{
		if (((RangeTblEntry *) node)->rtekind == RTE_RELATION)
			visit_relation(guess, ((RangeTblEntry *) node)->relid, ((RangeTblEntry *) node)->inh);
		return false;
	}
	if (IsA(node, Param) && ((Param *) node)->paramkind == PARAM_EXTERN)
		guess->used = bms_add_member(guess->used, ((Param *) node)->paramid);
	else if (IsA(node, FuncExpr) && ((FuncExpr *) node)->funcid >= FirstNormalObjectId)
		guess->callees = lappend(guess->callees, copyObjectImpl(node));
	else
		(void) check_functions_in_node(node, note_callee, guess);
	return expression_tree_walker(node, visit_node, guess);
}

/* Where a value comes from.  Rows are told apart by the columns of the highest kind. */
typedef enum Origin
{
	FROM_CONSTANT = 1,
	FROM_RUN, /* another table's row, or a variable */
	FROM_ARGUMENT,
} Origin;

static bool
find_origin(Node *node, void *context)
{
	Origin *origin = context;

	if (node != NULL &&
		(IsA(node, SubPlan) || (IsA(node, Param) && ((Param *) node)->paramkind != PARAM_EXTERN)))
	{
		*origin = FROM_RUN;
		return true;
	}
	if (node != NULL && IsA(node, Param))
		*origin = FROM_ARGUMENT;
	return expression_tree_walker(node, find_origin, origin);
}

static bool
is_hashable_equality(Oid table, const Equality *equality)
{
	HeapTuple column =
		SearchSysCacheCopy2(ATTNUM, ObjectIdGetDatum(table), Int16GetDatum(equality->column));
	const TypeCacheEntry *type = column_hashing((Form_pg_attribute) GETSTRUCT(column));

	return type != NULL &&
		   OidIsValid(scan_hash_for(
			   &(TagColumn){.collation = ((Form_pg_attribute) GETSTRUCT(column))->attcollation,
							.family = type->hash_opf},
			   equality->opno, equality->collation, equality->column_is_left));
}

static void
add_condition(TableUse *use, List *columns, const char *text)
{
	use->column_lists = lappend(use->column_lists, columns);
	use->conditions = list_append_unique(use->conditions, makeString(pstrdup(text)));
}

/* The equalities of the highest origin among conditions that are all true.  Returns that, or 0. */
static Origin
describe_equalities(const Guess *guess, const Plan *scan, Oid table, List *conditions,
					List **columns, StringInfo text)
{
	Origin best = 0;
	List *numbers = NIL;
	ListCell *cell;

	foreach(cell, conditions)
	{
		Origin origin = FROM_CONSTANT;
		Equality equality;

		if (!scan_equality(scan, lfirst(cell), &equality) ||
			!is_hashable_equality(table, &equality))
			continue;
		(void) find_origin((Node *) equality.value, &origin);
		if (origin > best)
		{
			numbers = *columns = NIL;
			resetStringInfo(text);
			best = origin;
		}
		if (origin < best || list_member_int(numbers, equality.column) ||
			list_length(numbers) == MAX_TAG_COLUMNS)
			continue;
		numbers = lappend_int(numbers, equality.column);
		*columns = lappend(*columns, get_attname(table, equality.column, false));
		appendStringInfo(text, "%s%s = ", text->len > 0 ? " AND " : "",
						 quote_identifier(llast(*columns)));
		if (origin == FROM_RUN || (origin == FROM_ARGUMENT && guess->nested))
			appendStringInfoString(text, "a value of the run");
		else
			appendStringInfo(text, equality.is_array ? "ANY (%s)" : "%s",
							 deparse_expression((Node *) equality.value, NIL, false, false));
	}
	return best;
}

/* Adds the ways in which these conditions select rows.  False if they do not. */
static bool
describe_conditions(const Guess *guess, const Plan *scan, Oid table, List *conditions,
					TableUse *use)
{
	List *columns = NIL;
	StringInfoData text;
	Origin origin;
	ListCell *cell;
	ListCell *arm;

	initStringInfo(&text);
	origin = describe_equalities(guess, scan, table, conditions, &columns, &text);
	foreach(cell, origin < FROM_RUN ? conditions : NIL)
	{
		TableUse arms = {0};
		bool all = is_orclause(lfirst(cell));

		foreach(arm, all ? ((BoolExpr *) lfirst(cell))->args : NIL)
			all &= describe_conditions(guess, scan, table, make_ands_implicit(lfirst(arm)), &arms);
		if (!all)
			continue;
		use->column_lists = list_concat(use->column_lists, arms.column_lists);
		use->conditions = list_concat_unique(use->conditions, arms.conditions);
		return true;
	}
	if (origin != 0)
		add_condition(use, columns, text.data);
	return origin != 0;
}

/* Turns a join's condition into one of its inner scan, to which the outer row gives parameters. */
static Node *
as_condition_of(Node *node, void *scan)
{
	const Var *var = (Var *) node;
	Param *parameter;

	if (node == NULL || !IsA(node, Var))
		return expression_tree_mutator(node, as_condition_of, scan);
	if (var->varno == INNER_VAR)
		return (Node *) list_nth_node(TargetEntry, ((Plan *) scan)->targetlist, var->varattno - 1)
			->expr;
	parameter = makeNode(Param);
	parameter->paramkind = PARAM_EXEC;
	return (Node *) parameter;
}

/* "joined_by" has the conditions of the loop that this is the inner side of. */
static void
visit_scan(const Guess *guess, Oid table, const Plan *scan, List *joined_by)
{
	List *conditions = list_concat(scan_conditions(scan),
								   (List *) as_condition_of((Node *) joined_by, (void *) scan));
	ListCell *cell;

	foreach(cell, guess->reads.tables)
	{
		TableUse *use = lfirst(cell);

		if (covers(use, table))
			use->any_change |= !describe_conditions(guess, scan, table, conditions, use);
	}
}

/* Also collects the functions in FROM that have not been inlined. */
static void
visit_plan(Guess *guess, const PlannedStmt *statement, const Plan *plan, List *joined_by,
		   List **scanned_functions)
{
	List *children;
	ListCell *cell;

	if (plan == NULL)
		return;
	if (scan_is_of_table(plan))
		visit_scan(guess, rt_fetch(((Scan *) plan)->scanrelid, statement->rtable)->relid, plan,
				   joined_by);
	foreach(cell, IsA(plan, FunctionScan) ? ((FunctionScan *) plan)->functions : NIL)
	{
		const FuncExpr *call = (FuncExpr *) ((RangeTblFunction *) lfirst(cell))->funcexpr;

		if (IsA(call, FuncExpr))
			*scanned_functions = lappend_oid(*scanned_functions, call->funcid);
	}
	children = IsA(plan, Append)         ? ((Append *) plan)->appendplans
			   : IsA(plan, MergeAppend)  ? ((MergeAppend *) plan)->mergeplans
			   : IsA(plan, SubqueryScan) ? list_make1(((SubqueryScan *) plan)->subplan)
										 : list_make2(plan->lefttree, plan->righttree);
	foreach(cell, children)
		visit_plan(guess, statement, lfirst(cell),
				   IsA(plan, NestLoop) && lfirst(cell) == plan->righttree
					   ? ((Join *) plan)->joinqual
					   : NIL,
				   scanned_functions);
}

/* A plan of nested loops shows by which columns each table can be looked up. */
static PlannedStmt *
plan_with_loops(Query *query)
{
	static const char *const settings[] = {"enable_hashjoin", "enable_mergejoin", "enable_material",
										   "enable_seqscan"};
	int level = NewGUCNestLevel();
	PlannedStmt *plan;

	for (size_t i = 0; i < lengthof(settings); i++)
		(void) set_config_option(settings[i], "off", PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE,
								 true, 0, false);
	plan = compat_plan_query(query, NULL, 0, NULL);
	AtEOXact_GUC(true, level);
	return plan;
}

/* Whether a call hands on the memoized function's arguments, each in its own place. */
static bool
passes_arguments(const FuncExpr *call)
{
	ListCell *cell;

	foreach(cell, call->args)
	{
		const Param *argument = lfirst(cell);

		if (!IsA(argument, Param) || argument->paramid != foreach_current_index(cell) + 1)
			return false;
	}
	return call->args != NIL;
}

static void
visit_callees(Guess *guess, List *callees)
{
	bool nested = guess->nested;
	ListCell *cell;

	foreach(cell, callees)
	{
		FuncExpr *call = lfirst(cell);

		guess->nested = nested || !passes_arguments(call);
		visit_function(guess, call->funcid, call->args != NIL ? (Node *) call : NULL);
	}
	guess->nested = nested;
}

static void
visit_query(Guess *guess, Query *query)
{
	bool with_columns = guess->with_columns;
	List *scanned_functions = NIL;
	List *sets = NIL;
	PlannedStmt *plan;
	List *callees;
	ListCell *cell;

	guess->callees = NIL;
	(void) visit_node((Node *) query, guess);
	callees = guess->callees;

	/* The plan has the scans of a set that is inlined, so its tables must be known first. */
	foreach(cell, callees)
	{
		if (((FuncExpr *) lfirst(cell))->funcretset)
			sets = lappend(sets, lfirst(cell));
	}
	guess->with_columns = false;
	visit_callees(guess, sets);
	guess->with_columns = with_columns;

	if (with_columns)
	{
		plan = plan_with_loops(query);
		foreach(cell, lcons(plan->planTree, list_copy(plan->subplans)))
			visit_plan(guess, plan, lfirst(cell), NIL, &scanned_functions);
	}
	foreach(cell, callees)
	{
		const FuncExpr *call = lfirst(cell);

		if (call->funcretset && !query->hasTargetSRFs &&
			!list_member_oid(scanned_functions, call->funcid))
			callees = foreach_delete_current(callees, cell);
	}
	visit_callees(guess, callees);
}

static char *
source_of(HeapTuple function)
{
	return TextDatumGetCString(
		SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosrc, &(bool){false}));
}

/* The SELECTs of a function in SQL, rewritten.  Sets "all" if it has no other statements. */
static List *
parse_body(HeapTuple function, Node *call, bool *all)
{
	bool is_text;
	Datum stored = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosqlbody, &is_text);
	Node *tree = is_text ? NULL : stringToNode(TextDatumGetCString(stored));
	char *source = source_of(function);
	List *queries = NIL;
	ListCell *cell;

	*all = true;
	foreach(cell, is_text           ? pg_parse_query(source)
				  : IsA(tree, List) ? linitial((List *) tree)
									: list_make1(tree))
	{
		/* A later statement may need what such a one creates. */
		*all = is_text ? IsA(((RawStmt *) lfirst(cell))->stmt, SelectStmt)
					   : ((Query *) lfirst(cell))->commandType == CMD_SELECT;
		if (!*all)
			break;
		if (!is_text)
			AcquireRewriteLocks(lfirst(cell), true, false);
		queries = list_concat(
			queries, is_text ? pg_analyze_and_rewrite_withcb(
								   lfirst(cell), source, (ParserSetupHook) sql_fn_parser_setup,
								   prepare_sql_fn_parse_info(function, call, InvalidOid), NULL)
							 : pg_rewrite_query(lfirst(cell)));
	}
	return queries;
}

static bool
is_word_byte(char byte)
{
	return isalnum((unsigned char) byte) || IS_HIGHBIT_SET(byte) || byte == '_' || byte == '$';
}

/* The name that ends just before a place in a text. */
static char *
word_before(const char *text, const char *end)
{
	const char *start;

	while (end > text && (isspace((unsigned char) end[-1]) || end[-1] == '"'))
		end--;
	for (start = end; start > text && is_word_byte(start[-1]);)
		start--;
	return pnstrdup(start, end - start);
}

/* The last part of the name that follows, also within "ANY (". */
static char *
word_after(const char *start)
{
	size_t length = 0;

	do
	{
		start += length + strspn(start + length, " \t\r\n\".(");
		for (length = 0; is_word_byte(start[length]);)
			length++;
	} while (length > 0 && (start[length + (start[length] == '"')] == '.' ||
							(length == 3 && pg_strncasecmp(start, "any", 3) == 0)));
	return pnstrdup(start, length);
}

/* The number of the argument that a word stands for, or 0. */
static int
argument_number(HeapTuple function, const char *word)
{
	char **names;
	int count = function_argument_names(function, &names);

	for (int i = 0; i < count; i++)
	{
		if (names[i] != NULL && pg_strcasecmp(names[i], word) == 0)
			return i + 1;
	}
	return word[0] == '$' ? (int) strtol(word + 1, NULL, 10) : 0;
}

/* Notes "column = other" in a text, if the table has such a column and can be looked up by it. */
static bool
guess_condition(const Guess *guess, HeapTuple function, TableUse *use, char *column,
				const char *other)
{
	int argument = argument_number(function, other);
	HeapTuple attribute =
		strlen(column) < NAMEDATALEN ? SearchSysCacheCopyAttName(use->table, column) : NULL;

	if (attribute == NULL && strlen(column) < NAMEDATALEN)
		attribute = SearchSysCacheCopyAttName(
			use->table, column = downcase_identifier(column, (int) strlen(column), false, true));
	if (attribute == NULL || ((Form_pg_attribute) GETSTRUCT(attribute))->attnum < 0 ||
		column_hashing((Form_pg_attribute) GETSTRUCT(attribute)) == NULL ||
		(argument == 0 && !list_member(install_index_lists(use->table),
									   makeString(trigger_join_columns(list_make1(column))))))
		return false;
	add_condition(use, list_make1(column),
				  argument != 0 && !guess->nested
					  ? psprintf("%s = $%d", quote_identifier(column), argument)
					  : psprintf("%s = a value of the run", quote_identifier(column)));
	return true;
}

static void
guess_conditions(const Guess *guess, HeapTuple function, TableUse *use)
{
	const char *source = source_of(function);

	for (const char *sign = strchr(source, '='); sign != NULL; sign = strchr(sign + 1, '='))
	{
		char *left = word_before(source, sign);
		char *right = word_after(sign + 1);

		if (argument_number(function, left) != 0 ||
			!guess_condition(guess, function, use, left, right))
			(void) (guess_condition(guess, function, use, right, left) ||
					guess_condition(guess, function, use, left, right));
	}
}

/* The source, and if it runs strings as statements, once more with those laid bare. */
static char *
source_with_strings(HeapTuple function)
{
	char *source = source_of(function);
	char *bare = pstrdup(source);

	if (strstr(downcase_identifier(source, (int) strlen(source), false, false), "execute") == NULL)
		return source;
	for (char *at = strpbrk(bare, "'$"); at != NULL; at = strpbrk(at, "'$"))
		*at = ' ';
	return psprintf("%s\n%s", source, bare);
}

/* For code that cannot be parsed without running it. */
static void
visit_text(Guess *guess, HeapTuple function)
{
	Source source = {.text = source_with_strings(function),
					 .is_sql = true,
					 .user = GetUserId(),
					 .path = namespace_search_path};
	bool certain = guess->certain;
	List *callees = NIL;
	ListCell *cell;

	guess->certain = guess->reads.complete = false;
	foreach(cell, mentions_find(&source))
	{
		const Mention *mention = lfirst(cell);

		guess->callees = NIL;
		if (mention->kind == MENTION_FUNCTION)
			(void) note_callee(mention->object, guess);
		else if (mention->kind == MENTION_RELATION)
			visit_relation(guess, mention->object, true);
		if (mention->kind == MENTION_RELATION && guess->with_columns &&
			find_use(guess, mention->object) != NULL)
			guess_conditions(guess, function, find_use(guess, mention->object));
		callees = list_concat(callees, guess->callees);
	}
	visit_callees(guess, callees);
	guess->certain = certain;
}

static void
visit_sql(Guess *guess, HeapTuple function, Node *call)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	bool is_memoized = list_length(guess->functions) == 1;
	Bitmapset *used = guess->used;
	bool all;
	ListCell *cell;

	guess->used = NULL;
	foreach(cell, parse_body(function, call, &all))
	{
		if (((Query *) lfirst(cell))->commandType == CMD_SELECT)
			visit_query(guess, lfirst(cell));
	}
	if (is_memoized && all && form->pronargs > 0)
		guess->reads.unused = bms_del_members(bms_add_range(NULL, 1, form->pronargs), guess->used);
	guess->used = used;
}

static bool
is_polymorphic(Form_pg_proc form)
{
	for (int i = 0; i < form->pronargs; i++)
	{
		if (IsPolymorphicType(form->proargtypes.values[i]))
			return true;
	}
	return false;
}

static void
visit_aggregate(Guess *guess, Oid aggregate)
{
	Form_pg_aggregate form =
		(Form_pg_aggregate) GETSTRUCT(SearchSysCacheCopy1(AGGFNOID, ObjectIdGetDatum(aggregate)));

	visit_function(guess, form->aggtransfn, NULL);
	visit_function(guess, form->aggfinalfn, NULL);
}

/* Of a function's SET clauses, only that of search_path changes which tables it reads. */
static void
apply_search_path(HeapTuple function)
{
	const char prefix[] = "search_path=";
	bool is_null;
	Datum settings = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proconfig, &is_null);
	ArrayIterator each =
		is_null ? NULL : array_create_iterator(DatumGetArrayTypeP(settings), 0, NULL);
	Datum setting;

	while (each != NULL && array_iterate(each, &setting, &is_null))
	{
		const char *clause = is_null ? "" : TextDatumGetCString(setting);

		if (strncmp(clause, prefix, strlen(prefix)) == 0)
			(void) set_config_option("search_path", clause + strlen(prefix), PGC_USERSET,
									 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	}
}

/* "call" gives the types of a polymorphic function's arguments, and may be NULL. */
static void
visit_function(Guess *guess, Oid function, Node *call)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
	Form_pg_proc form = tuple != NULL ? (Form_pg_proc) GETSTRUCT(tuple) : NULL;
	Node *visit = (Node *) list_make3_oid(function, guess->with_columns, guess->nested);
	bool with_policies = guess->with_policies;
	int level;

	check_stack_depth();
	if (form == NULL || function < FirstNormalObjectId || list_member(guess->functions, visit))
		return;
	guess->functions = lappend(guess->functions, visit);
	guess->with_policies &= !form->prosecdef;
	level = NewGUCNestLevel();
	apply_search_path(tuple);

	/* SQL that only a word has led to may never be called, and need not parse. */
	if (OidIsValid(wrapper_unwrap(function)))
		visit_function(guess, wrapper_unwrap(function), call);
	else if (form->prokind == PROKIND_AGGREGATE)
		visit_aggregate(guess, function);
	else if (form->prolang == SQLlanguageId && (call != NULL || !is_polymorphic(form)) &&
			 (guess->certain || source_of(tuple)[0] == '\0'))
		visit_sql(guess, tuple, call);
	else if (language_is_recorded(form->prolang))
		visit_text(guess, tuple);
	AtEOXact_GUC(false, level);
	guess->with_policies = with_policies;
}

/*
 * Guesses for the present search_path, and adds the tables that earlier runs have missed.  Parsing
 * and planning can run the function's own code, so that is done as its owner.
 */
Reads
reads_guess(Oid function, bool with_columns)
{
	Guess guess = {.reads.complete = true,
				   .with_columns = with_columns,
				   .with_policies = true,
				   .certain = true};
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
	List *missed = result_unwatched_tables(function);
	Oid user;
	int security;
	ListCell *cell;

	if (!HeapTupleIsValid(tuple))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("function with OID %u does not exist", function));
	GetUserIdAndSecContext(&user, &security);
	SetUserIdAndSecContext(((Form_pg_proc) GETSTRUCT(tuple))->proowner,
						   security | SECURITY_RESTRICTED_OPERATION);
	visit_function(&guess, function, NULL);
	SetUserIdAndSecContext(user, security);

	guess.certain = false;
	foreach(cell, missed)
	{
		Oid table = lfirst_oid(cell);

		if (is_covered(&guess, table))
			continue;
		visit_relation(&guess, table, false);
		if (with_columns && find_use(&guess, table) != NULL)
			guess_conditions(&guess, tuple, find_use(&guess, table));
	}
	return guess.reads;
}
