/*
 * analysis.c
 *		Works out whether the result of a function or a statement may depend on its caller.
 *
 * It visits all that the code can reach: functions, views, and the row-level policies that apply.
 * Where the catalog has a parse tree it walks that, and otherwise it goes by the names in the text.
 *
 * It reads the catalog only and locks no relation that it visits, as it may visit some that the
 * code never uses.  An object that has just been dropped counts as harmless.  The caller learns of
 * such changes from invalidations, and then asks again.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/reloptions.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/namespace.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_language.h"
#include "catalog/pg_policy.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "rewrite/rewriteSupport.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/rls.h"
#include "utils/syscache.h"

#include "compat.h"
#include "fetch/dependence/analysis.h"
#include "fetch/dependence/mentions.h"

/* The most settings that one function reads implicitly. */
#define MAX_IMPLICIT_SETTINGS 4

/*
 * What a function in C reads of its caller's session.  The catalog cannot tell: to it, now() and
 * session_user are both STABLE.  Settings that every loader has a fixed value of are left out.
 */
typedef struct Behaviour
{
	const char *name; /* of a function or a library; a final * matches anything */
	bool reads_caller;
	bool runs_sql;
	bool looks_up_names;                             /* and so may find temporary objects */
	const char *implicit[MAX_IMPLICIT_SETTINGS + 1]; /* ends with NULL */
} Behaviour;

#define READS_CALLER .reads_caller = true
#define RUNS_SQL .runs_sql = true
#define LOOKS_UP_NAMES .looks_up_names = true
#define FORMATS .implicit = {"lc_monetary", "lc_numeric", "lc_time", "timezone_abbreviations"}
#define MONEY .implicit = {"lc_monetary"}
#define SEARCHES_TEXT .implicit = {"default_text_search_config"}
#define TIME_ZONES .implicit = {"timezone_abbreviations"}

static const Behaviour functions[] = {
	{"current_query", READS_CALLER},
	{"current_setting", READS_CALLER},
	{"currval", READS_CALLER},
	{"cursor_to_xml*", READS_CALLER},
	{"inet_client_*", READS_CALLER},
	{"inet_server_*", READS_CALLER},
	{"lastval", READS_CALLER},
	{"pg_backend_pid", READS_CALLER},
	{"pg_client_encoding", READS_CALLER},
	{"pg_cursor", READS_CALLER},
	{"pg_get_backend_memory_contexts", READS_CALLER},
	{"pg_is_other_temp_schema", READS_CALLER},
	{"pg_listening_channels", READS_CALLER},
	{"pg_my_temp_schema", READS_CALLER},
	{"pg_prepared_statement", READS_CALLER},
	{"pg_show_all_settings", READS_CALLER},
	{"pg_trigger_depth", READS_CALLER},
	{"session_user", READS_CALLER},
	{"system_user", READS_CALLER},

	{"database_to_xml*", RUNS_SQL},
	{"query_to_xml*", RUNS_SQL},
	{"schema_to_xml*", RUNS_SQL},
	{"table_to_xml*", RUNS_SQL},
	{"ts_rewrite", RUNS_SQL},
	{"ts_stat", RUNS_SQL},

	{"regclass", LOOKS_UP_NAMES},
	{"to_reg*", LOOKS_UP_NAMES},

	{"to_char", FORMATS},
	{"to_date", FORMATS},
	{"to_number", FORMATS},
	{"to_timestamp", FORMATS},

	{"cash_*", MONEY},
	{"money", MONEY},

	{"get_current_ts_config", SEARCHES_TEXT},
	{"json_to_tsvector", SEARCHES_TEXT},
	{"jsonb_to_tsvector", SEARCHES_TEXT},
	{"phraseto_tsquery", SEARCHES_TEXT},
	{"plainto_tsquery", SEARCHES_TEXT},
	{"to_tsquery", SEARCHES_TEXT},
	{"to_tsvector", SEARCHES_TEXT},
	{"ts_debug", SEARCHES_TEXT},
	{"ts_headline", SEARCHES_TEXT},
	{"ts_match_t*", SEARCHES_TEXT},
	{"websearch_to_tsquery", SEARCHES_TEXT},

	{"make_timestamptz", TIME_ZONES},
	{"timestamptz_in", TIME_ZONES},
	{"timetz_in", TIME_ZONES},
	{"timezone", TIME_ZONES},
};

static const Behaviour libraries[] = {
	{"pg_trgm", .implicit = {"pg_trgm.similarity_threshold", "pg_trgm.word_similarity_threshold",
							 "pg_trgm.strict_word_similarity_threshold"}},
	{"pg_variables", READS_CALLER},
	{"sslinfo", READS_CALLER},
	{"*", RUNS_SQL},
};

/* An object of a catalog that has been looked at, and under which conditions. */
typedef struct Visit
{
	Oid catalog;
	Oid object;
	Scope scope;
} Visit;

static void visit_function(Oid function, const Scope *scope);
static void visit_relation(Oid relation, const Scope *scope);

/* The first row that matches the name, or else one that reads nothing. */
static const Behaviour *
find_behaviour(const Behaviour *table, size_t count, const char *name)
{
	static const Behaviour harmless = {.name = "*"};

	for (size_t i = 0; i < count; i++)
	{
		size_t len = strcspn(table[i].name, "*");

		if (strncmp(name, table[i].name, len) == 0 &&
			(table[i].name[len] == '*' || name[len] == '\0'))
			return &table[i];
	}
	return &harmless;
}

/* For a function of PostgreSQL's own that is not IMMUTABLE, by its name in SQL.  Never NULL. */
static const Behaviour *
builtin_behaviour(const char *function)
{
	return find_behaviour(functions, lengthof(functions), function);
}

/* For a function of an extension that is not IMMUTABLE, by its library's file.  Never NULL. */
static const Behaviour *
library_behaviour(const char *path)
{
	const char *slash = last_dir_separator(path);

	return find_behaviour(libraries, lengthof(libraries), slash != NULL ? slash + 1 : path);
}

/* Notes that something of the caller's may be read.  The words are not copied. */
static void
scope_depend_on(const Scope *scope, const char *what)
{
	if (scope->analysis->dependence == NULL)
		scope->analysis->dependence = what;
}

static bool
has_setting(const List *names, const char *name)
{
	ListCell *cell;

	foreach(cell, names)
	{
		if (pg_strcasecmp(lfirst(cell), name) == 0)
			return true;
	}
	return false;
}

static List *
common_settings(const List *one, const List *other)
{
	List *common = NIL;
	ListCell *cell;

	foreach(cell, one)
	{
		if (has_setting(other, lfirst(cell)))
			common = lappend(common, lfirst(cell));
	}
	return common;
}

/* Notes that a setting may be read.  Only is_superuser differs though no connection can set it. */
static void
scope_read_setting(const char *name, const Scope *scope)
{
	const struct config_generic *setting = compat_find_setting(name);

	if (!has_setting(scope->pinned, name) && (setting == NULL || setting->context > PGC_SIGHUP ||
											  pg_strcasecmp(name, "is_superuser") == 0))
		scope_depend_on(scope, psprintf("the setting \"%s\"", name));
}

/* Notes that a function may go by a setting without naming it. */
static void
scope_read_implicitly(const char *name, const Scope *scope)
{
	struct config_generic *setting = compat_find_setting(name);

	/* A placeholder is freed when its library is loaded, so no pointer to one may be kept. */
	if (setting != NULL && !(setting->flags & GUC_CUSTOM_PLACEHOLDER) &&
		!has_setting(scope->pinned, name))
		scope->analysis->implicit = list_append_unique_ptr(scope->analysis->implicit, setting);
}

/* Notes that a statement may be made at run time. */
static void
scope_run_dynamic_sql(const Scope *scope)
{
	Analysis *analysis = scope->analysis;

	analysis->dynamic_pinned = analysis->has_dynamic_sql
								   ? common_settings(analysis->dynamic_pinned, scope->pinned)
								   : scope->pinned;
	analysis->has_dynamic_sql = true;
}

/* Whether a visit under "later" can find nothing that one under "earlier" did not. */
static bool
scope_covers(const Scope *earlier, const Scope *later)
{
	return earlier->user == later->user && earlier->policy_role == later->policy_role &&
		   earlier->may_write >= later->may_write && strcmp(earlier->path, later->path) == 0 &&
		   list_length(common_settings(earlier->pinned, later->pinned)) ==
			   list_length(earlier->pinned);
}

/* Notes a visit to an object of a catalog.  Returns false if it could find nothing new. */
static bool
scope_begin_visit(Oid catalog, Oid object, const Scope *scope)
{
	Analysis *analysis = scope->analysis;
	ListCell *cell;
	Visit *visit;

	check_stack_depth();
	CHECK_FOR_INTERRUPTS();
	if (analysis->dependence != NULL || !OidIsValid(object))
		return false;
	foreach(cell, analysis->visits)
	{
		visit = lfirst(cell);
		if (visit->object == object && visit->catalog == catalog &&
			scope_covers(&visit->scope, scope))
			return false;
	}
	visit = palloc(sizeof(Visit));
	*visit = (Visit){catalog, object, *scope};
	analysis->visits = lappend(analysis->visits, visit);
	return true;
}

/* A callback for check_functions_in_node(). */
static bool
visit_called(Oid function, void *scope)
{
	visit_function(function, scope);
	return false;
}

/* The first argument of a call, if it is a constant. */
static const char *
constant_argument(const FuncExpr *call)
{
	const Const *argument = linitial(call->args);

	return IsA(argument, Const) && !argument->constisnull
			   ? TextDatumGetCString(argument->constvalue)
			   : NULL;
}

/* Returns whether the call is one that this has dealt with. */
static bool
visit_setting_call(const FuncExpr *call, const Scope *scope)
{
	const char *name;

	if (call->funcid != F_CURRENT_SETTING_TEXT && call->funcid != F_CURRENT_SETTING_TEXT_BOOL &&
		call->funcid != F_SET_CONFIG)
		return false;
	name = constant_argument(call);
	if (call->funcid == F_SET_CONFIG)
		scope->analysis->path_changes |= name == NULL || pg_strcasecmp(name, "search_path") == 0;
	else if (name != NULL)
		scope_read_setting(name, scope);
	return name != NULL;
}

static bool
names_temporary_object(const Const *constant)
{
	if (constant->consttype == REGCLASSOID)
		return isAnyTempNamespace(get_rel_namespace(DatumGetObjectId(constant->constvalue)));
	return constant->consttype == TEXTOID &&
		   strstr(TextDatumGetCString(constant->constvalue), "pg_temp.") != NULL;
}

/* A constant can name a function that is called through it, or a temporary object. */
static void
visit_constant(const Const *constant, const Scope *scope)
{
	if (constant->constisnull)
		return;
	if (constant->consttype == REGPROCEDUREOID || constant->consttype == REGPROCOID)
		visit_function(DatumGetObjectId(constant->constvalue), scope);
	else if (names_temporary_object(constant))
		scope_depend_on(scope, "a temporary object");
}

static bool walk(Node *node, void *context);

/* Any utility statement but a few known ones counts as depending on the caller. */
static void
walk_utility(Node *statement, Scope *scope)
{
	if (IsA(statement, CallStmt))
		(void) walk((Node *) castNode(CallStmt, statement)->funcexpr, scope);
	else if (IsA(statement, VariableShowStmt))
		scope_read_setting(castNode(VariableShowStmt, statement)->name, scope);
	else if (!IsA(statement, LockStmt) && !IsA(statement, NotifyStmt) &&
			 !(IsA(statement, VariableSetStmt) &&
			   castNode(VariableSetStmt, statement)->kind == VAR_SET_VALUE))
		scope_depend_on(scope, "what a utility statement sees");
}

/* The walker of parse trees.  Its context is the Scope. */
static bool
walk(Node *node, void *context)
{
	Scope *scope = context;

	if (node == NULL)
		return false;
	if (IsA(node, Query))
	{
		Query *query = castNode(Query, node);
		Scope inner = *scope;

		inner.may_write |= query->commandType != CMD_SELECT || query->rowMarks != NIL;
		if (query->utilityStmt != NULL)
			walk_utility(query->utilityStmt, scope);
		return query_tree_walker(query, walk, &inner, QTW_EXAMINE_RTES_BEFORE);
	}
	if (IsA(node, RangeTblEntry))
	{
		if (castNode(RangeTblEntry, node)->rtekind == RTE_RELATION)
			visit_relation(castNode(RangeTblEntry, node)->relid, scope);
		return false;
	}

	if (IsA(node, Const))
		visit_constant(castNode(Const, node), scope);
	else if (IsA(node, SQLValueFunction) &&
			 castNode(SQLValueFunction, node)->op == SVFOP_SESSION_USER)
		scope_depend_on(scope, "session_user");
	else if (!IsA(node, FuncExpr) || !visit_setting_call(castNode(FuncExpr, node), scope))
		(void) check_functions_in_node(node, visit_called, scope);
	return expression_tree_walker(node, walk, scope);
}

/* Walks a column of type pg_node_tree.  Returns false if it is NULL. */
static bool
walk_stored(int cache, HeapTuple tuple, AttrNumber column, Scope scope)
{
	bool is_null;
	Datum tree = SysCacheGetAttr(cache, tuple, column, &is_null);

	if (!is_null)
		(void) walk(stringToNode(TextDatumGetCString(tree)), &scope);
	return !is_null;
}

/* Whether a policy with this array of roles binds the role. */
static bool
applies_to_role(Datum roles, Oid role)
{
	ArrayType *array = DatumGetArrayTypeP(roles);
	const Oid *members = (const Oid *) ARR_DATA_PTR(array);

	for (int i = 0; i < ARR_DIMS(array)[0]; i++)
	{
		if (members[i] == ACL_ID_PUBLIC || has_privs_of_role(role, members[i]))
			return true;
	}
	return false;
}

/* WITH CHECK is left out: it is for rows that are written, and then nothing is stored. */
static void
visit_policies(Oid relation, Scope scope)
{
	Relation catalog = table_open(PolicyRelationId, AccessShareLock);
	TupleDesc columns = RelationGetDescr(catalog);
	List *conditions = NIL;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_policy_polrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(relation));
	scan = systable_beginscan(catalog, PolicyPolrelidPolnameIndexId, true, NULL, 1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		char command = ((Form_pg_policy) GETSTRUCT(tuple))->polcmd;
		bool is_null;
		Datum roles = heap_getattr(tuple, Anum_pg_policy_polroles, columns, &is_null);
		Datum condition = heap_getattr(tuple, Anum_pg_policy_polqual, columns, &is_null);

		if (!is_null && (command == '*' || command == ACL_SELECT_CHR || scope.may_write) &&
			applies_to_role(roles, scope.policy_role))
			conditions = lappend(conditions, stringToNode(TextDatumGetCString(condition)));
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	(void) walk((Node *) conditions, &scope);
}

static void
visit_view(HeapTuple view, Scope scope)
{
	Form_pg_class form = (Form_pg_class) GETSTRUCT(view);
	HeapTuple rule = SearchSysCacheCopy2(RULERELNAME, ObjectIdGetDatum(form->oid),
										 CStringGetDatum(ViewSelectRuleName));
	bool is_null;
	Datum stored = SysCacheGetAttr(RELOID, view, Anum_pg_class_reloptions, &is_null);
	ViewOptions *options = is_null ? NULL : (ViewOptions *) view_reloptions(stored, false);

	scope.policy_role = options != NULL && options->security_invoker ? scope.user : form->relowner;
	if (HeapTupleIsValid(rule))
		(void) walk_stored(RULERELNAME, rule, Anum_pg_rewrite_ev_action, scope);
}

/* Functions such as format() and to_jsonb() print a value with no call that shows its type. */
static void
visit_type(Oid type, const Scope *scope)
{
	if (type == MONEYOID || type == MONEYARRAYOID)
		scope_read_implicitly("lc_monetary", scope);
}

static void
visit_columns(Oid relation, const Scope *scope)
{
	CatCList *columns = SearchSysCacheList1(ATTNUM, ObjectIdGetDatum(relation));

	for (int i = 0; i < columns->n_members; i++)
		visit_type(((Form_pg_attribute) GETSTRUCT(&columns->members[i]->tuple))->atttypid, scope);
	ReleaseSysCacheList(columns);
}

static void
visit_relation(Oid relation, const Scope *scope)
{
	HeapTuple tuple;
	Form_pg_class form;

	if (!scope_begin_visit(RelationRelationId, relation, scope))
		return;
	scope->analysis->relations = list_append_unique_oid(scope->analysis->relations, relation);
	tuple = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relation));
	if (!HeapTupleIsValid(tuple))
		return;
	form = (Form_pg_class) GETSTRUCT(tuple);

	visit_columns(relation, scope);
	if (form->relpersistence == RELPERSISTENCE_TEMP)
		scope_depend_on(scope, "a temporary object");
	else if (form->relkind == RELKIND_VIEW)
		visit_view(tuple, *scope);
	else if (check_enable_rls(relation, scope->policy_role, true) == RLS_ENABLED)
		visit_policies(relation, *scope);
}

/* Visits all that a function's text may refer to. */
static void
visit_source(const char *text, bool is_sql, const Scope *scope)
{
	Source source = {.text = text,
					 .is_sql = is_sql,
					 .user = scope->user,
					 .path = scope->analysis->path_changes ? NULL : scope->path};
	List *mentions = mentions_find(&source);
	ListCell *cell;

	scope->analysis->path_changes |= source.changes_path;
	foreach(cell, mentions)
	{
		const Mention *mention = lfirst(cell);
		Scope inner = *scope;

		inner.may_write = source.may_write;
		if (mention->assigned != NIL)
			inner.pinned = list_concat_copy(scope->pinned, mention->assigned);
		switch (mention->kind)
		{
			case MENTION_FUNCTION:
				visit_function(mention->object, &inner);
				break;
			case MENTION_RELATION:
				visit_relation(mention->object, &inner);
				break;
			case MENTION_SETTING:
				scope_read_setting(mention->name, &inner);
				break;
			case MENTION_IMPLICIT:
				scope_read_implicitly(mention->name, &inner);
				break;
			case MENTION_CALLER_STATE:
				scope_depend_on(&inner, mention->name);
				break;
			case MENTION_DYNAMIC_SQL:
				scope_run_dynamic_sql(&inner);
				break;
		}
	}

	/* A function that this one calls may have changed the path that its names are looked up by. */
	if (scope->analysis->path_changes && source.path != NULL)
		visit_source(text, is_sql, scope);
}

static void
visit_aggregate(Oid aggregate, const Scope *scope)
{
	HeapTuple tuple = SearchSysCacheCopy1(AGGFNOID, ObjectIdGetDatum(aggregate));
	Form_pg_aggregate form;

	if (!HeapTupleIsValid(tuple))
		return;
	form = (Form_pg_aggregate) GETSTRUCT(tuple);
	visit_function(form->aggtransfn, scope);
	visit_function(form->aggfinalfn, scope);
	visit_function(form->aggcombinefn, scope);
	visit_function(form->aggmtransfn, scope);
	visit_function(form->aggminvtransfn, scope);
	visit_function(form->aggmfinalfn, scope);
}

/* Empty if the column is NULL. */
static char *
function_text(HeapTuple function, AttrNumber column)
{
	bool is_null;
	Datum datum = SysCacheGetAttr(PROCOID, function, column, &is_null);

	return is_null ? "" : TextDatumGetCString(datum);
}

/* Notes what the function's row in the tables above says that it reads. */
static void
visit_c_function(HeapTuple function, const Behaviour *behaviour, const Scope *scope)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);

	if (form->provolatile == PROVOLATILE_IMMUTABLE)
		return;
	if (behaviour->reads_caller)
		scope_depend_on(scope, psprintf("%s()", NameStr(form->proname)));
	if (behaviour->runs_sql)
		scope_run_dynamic_sql(scope);
	if (behaviour->looks_up_names && OidIsValid(mentions_temporary_schema()))
		scope_depend_on(scope, "a temporary object");

	/* A library defines its settings as it is loaded. */
	if (behaviour->implicit[0] != NULL && form->prolang == ClanguageId)
		load_file(function_text(function, Anum_pg_proc_probin), false);
	for (const char *const *name = behaviour->implicit; *name != NULL; name++)
		scope_read_implicitly(*name, scope);
}

/* The scope inside a function: after SECURITY DEFINER and its SET clauses. */
static Scope
enter_function(HeapTuple function, Scope scope)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	bool is_null;
	Datum config = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proconfig, &is_null);
	Datum *clauses = NULL;
	int count = 0;

	if (form->prosecdef)
		scope.user = form->proowner;
	scope.policy_role = scope.user;
	scope.may_write = false;

	if (!is_null)
		deconstruct_array(DatumGetArrayTypeP(config), TEXTOID, -1, false, TYPALIGN_INT, &clauses,
						  NULL, &count);
	for (int i = 0; i < count; i++)
	{
		char *name;
		char *value;

		ParseLongOption(TextDatumGetCString(clauses[i]), &name, &value);
		if (value != NULL && pg_strcasecmp(name, "search_path") == 0)
			scope.path = value;
		scope.pinned = lappend(list_copy(scope.pinned), name);
	}
	return scope;
}

/* A function that pm_memoize has created runs the one that it depends on. */
static void
visit_memoized(Oid function, const Scope *scope)
{
	Relation catalog = table_open(DependRelationId, AccessShareLock);
	ScanKeyData keys[2];
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&keys[0], Anum_pg_depend_classid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(ProcedureRelationId));
	ScanKeyInit(&keys[1], Anum_pg_depend_objid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(function));
	scan = systable_beginscan(catalog, DependDependerIndexId, true, NULL, lengthof(keys), keys);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		if (((Form_pg_depend) GETSTRUCT(tuple))->refclassid == ProcedureRelationId)
			visit_function(((Form_pg_depend) GETSTRUCT(tuple))->refobjid, scope);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
}

/* Visits a function that is not in C: by its parse tree if it has one, else by its text. */
static void
visit_body(HeapTuple function, Scope scope)
{
	Oid language = ((Form_pg_proc) GETSTRUCT(function))->prolang;
	const char *name = get_language_name(language, true);
	bool is_sql = language == SQLlanguageId || (name != NULL && strcmp(name, "plpgsql") == 0);

	if (walk_stored(PROCOID, function, Anum_pg_proc_prosqlbody, scope))
		return;
	if (name != NULL && strcmp(name, "partmap") == 0)
	{
		visit_memoized(((Form_pg_proc) GETSTRUCT(function))->oid, &scope);
		return;
	}
	if (!is_sql)
		scope_run_dynamic_sql(&scope);
	visit_source(function_text(function, Anum_pg_proc_prosrc), is_sql, &scope);
}

/* IMMUTABLE is believed only of functions in C.  Wrappers of current_setting() often claim it. */
static void
visit_function(Oid function, const Scope *scope)
{
	HeapTuple tuple;
	Form_pg_proc form;

	if (!scope_begin_visit(ProcedureRelationId, function, scope))
		return;
	tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
	if (!HeapTupleIsValid(tuple))
		return;
	form = (Form_pg_proc) GETSTRUCT(tuple);

	if (function < FirstUnpinnedObjectId)
	{
		visit_c_function(tuple, builtin_behaviour(NameStr(form->proname)), scope);
		return;
	}
	visit_type(form->prorettype, scope);
	(void) walk_stored(PROCOID, tuple, Anum_pg_proc_proargdefaults, *scope);
	if (isAnyTempNamespace(form->pronamespace))
		scope_depend_on(scope, "a temporary object");
	else if (form->prokind == PROKIND_AGGREGATE)
		visit_aggregate(function, scope);
	else if (form->prolang == INTERNALlanguageId)
		visit_function(fmgr_internal_function(function_text(tuple, Anum_pg_proc_prosrc)), scope);
	else if (form->prolang == ClanguageId)
		visit_c_function(tuple, library_behaviour(function_text(tuple, Anum_pg_proc_probin)),
						 scope);
	else
		visit_body(tuple, enter_function(tuple, *scope));
}

/* Fills in what the callers of this module leave out of a scope. */
static Scope
outermost(Analysis *analysis, Scope scope)
{
	scope.analysis = analysis;
	scope.policy_role = scope.user;
	return scope;
}

/* Adds to the analysis what a call of the function may read.  An invalid OID adds nothing. */
void
analyze_function(Analysis *analysis, Oid function, Scope scope)
{
	scope = outermost(analysis, scope);
	visit_function(function, &scope);
}

/* Adds what a statement may read.  It has been through parse analysis, and is not rewritten yet. */
void
analyze_statement(Analysis *analysis, Query *statement, Scope scope)
{
	scope = outermost(analysis, scope);
	(void) walk((Node *) statement, &scope);
}

/* Adds what converting a value to the type may read. */
void
analyze_conversion(Analysis *analysis, Oid type, Scope scope)
{
	Oid input;
	Oid parameter;

	scope = outermost(analysis, scope);
	getTypeInputInfo(type, &input, &parameter);
	visit_function(input, &scope);
}
