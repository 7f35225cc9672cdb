/*
 * loader.c
 *		Runs the loader of a map.
 *
 * One reader's result is served to all others, so nothing about that reader may shape it: the
 * loader runs as the map's owner, under fixed settings.  Nor may the owner's code get at the
 * reader's session, so it is a security-restricted operation.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "parser/parse_func.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "fetch/loader.h"

/* What any role can set, changes the results of queries, and has a value that suits all servers. */
static const struct
{
	const char *name;
	const char *value;
} fixed_settings[] = {
	{"search_path", "pg_catalog, pg_temp"},
	{"TimeZone", "UTC"},
	{"DateStyle", "ISO, MDY"},
	{"IntervalStyle", "postgres"},
	{"extra_float_digits", "1"},
	{"bytea_output", "hex"},
	{"xmlbinary", "base64"},
	{"xmloption", "content"},
	{"array_nulls", "on"},
	{"standard_conforming_strings", "on"},
	{"quote_all_identifiers", "off"},
	{"transform_null_equals", "off"},
	{"row_security", "on"},
	{"gin_fuzzy_search_limit", "0"},
};

void
loader_is_missing(const Map *map)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("map \"%s\" has no loader", map_name(map)),
			errhint("Give it the option \"loader\", or read it with pm_get()."));
}

static const char *
loader_name(const Load *load)
{
	return quote_qualified_identifier(NameStr(load->definition.options.loader_schema),
									  NameStr(load->definition.options.loader_name));
}

static void
describe_load(void *load)
{
	errcontext("loader %s", loader_name(load));
}

/* The error contexts list the loads under way, and unlike a list of ours unwind at an error. */
static void
refuse_recursion(const Load *load)
{
	for (ErrorContextCallback *outer = error_context_stack; outer != NULL; outer = outer->previous)
	{
		const Load *other = outer->arg;

		if (outer->callback == describe_load && other->relation == load->relation &&
			bytes_same(other->key, load->key))
			ereport(ERROR, errcode(ERRCODE_INVALID_RECURSION),
					errmsg("loader %s needs the key that it is loading", loader_name(load)),
					errhint("A loader may fetch other keys, so long as none of them leads back."));
	}
}

static void
fix_settings(void)
{
	for (size_t i = 0; i < lengthof(fixed_settings); i++)
	{
		const char *name = fixed_settings[i].name;

		if (strcmp(GetConfigOption(name, false, false), fixed_settings[i].value) != 0)
			(void) set_config_option(name, fixed_settings[i].value, PGC_USERSET, PGC_S_SESSION,
									 GUC_ACTION_SAVE, true, 0, false);
	}
}

static bool
ends_with_temporary_schema(char *search_path)
{
	List *schemas;

	return SplitIdentifierString(search_path, ',', &schemas) && schemas != NIL &&
		   strcmp(llast(schemas), "pg_temp") == 0;
}

/* Left out of a path, pg_temp comes first, and a reader's tables and types hide the owner's. */
static void
refuse_unsafe_path(const Load *load, Oid function)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	const char *prefix = "search_path=";
	Datum *clauses = NULL;
	int count = 0;
	bool is_null;
	Datum config;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	config = SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_proconfig, &is_null);
	if (!is_null)
		deconstruct_array(DatumGetArrayTypePCopy(config), TEXTOID, -1, false, TYPALIGN_INT,
						  &clauses, NULL, &count);
	ReleaseSysCache(tuple);

	for (int i = 0; i < count; i++)
	{
		char *clause = TextDatumGetCString(clauses[i]);

		if (strncmp(clause, prefix, strlen(prefix)) == 0 &&
			!ends_with_temporary_schema(clause + strlen(prefix)))
			ereport(ERROR, errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
					errmsg("loader %s sets a search_path that does not end with pg_temp",
						   loader_name(load)),
					errdetail("It would find a reader's temporary tables before your own."),
					errhint("Add pg_temp to the end of its SET search_path clause."));
	}
}

/* The expression "loader(key)".  The executor checks the privilege to run it. */
static FuncExpr *
make_call(Load *load)
{
	MapOptions *options = &load->definition.options;
	List *name = list_make2(makeString(NameStr(options->loader_schema)),
							makeString(NameStr(options->loader_name)));
	Oid function = LookupFuncName(name, 1, &(Oid){TEXTOID}, true);
	text *key = cstring_to_text_with_len(load->key.data, (int) load->key.len);
	Oid type;

	if (!OidIsValid(function))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("function %s(text) does not exist", loader_name(load)),
				errhint("Create it, or change the map's \"loader\" option."));
	if (get_func_prokind(function) != PROKIND_FUNCTION)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("loader %s is not a plain function", loader_name(load)),
				errhint("An aggregate or a window function cannot be a loader."));
	type = get_func_rettype(function);
	if (get_func_retset(function) || get_typtype(type) == TYPTYPE_PSEUDO)
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("loader %s returns %s%s", loader_name(load),
					   get_func_retset(function) ? "SETOF " : "", format_type_be(type)),
				errhint("Have it return one value of type %s, or NULL.",
						format_type_be(load->definition.value.type->oid)));
	refuse_unsafe_path(load, function);

	return makeFuncExpr(function, type,
						list_make1(makeConst(TEXTOID, -1, DEFAULT_COLLATION_OID, -1,
											 PointerGetDatum(key), false, false)),
						InvalidOid, DEFAULT_COLLATION_OID, COERCE_EXPLICIT_CALL);
}

/* Converting the result can run the owner's code too, in a domain's check. */
static void
evaluate(Load *load, StringInfo value)
{
	EState *estate = CreateExecutorState();
	MemoryContext context = MemoryContextSwitchTo(estate->es_query_cxt);
	FuncExpr *call = make_call(load);
	bool is_null;
	Datum result =
		ExecEvalExpr(ExecInitExpr((Expr *) call, NULL), GetPerTupleExprContext(estate), &is_null);

	load->found = !is_null;
	if (load->found)
	{
		Bytes bytes =
			value_encode(&load->definition.value, value_type(call->funcresulttype), result);

		appendBinaryStringInfo(value, bytes.data, (int) bytes.len);
	}
	MemoryContextSwitchTo(context);
	FreeExecutorState(estate);
}

static void
evaluate_as_owner(Load *load, StringInfo value)
{
	Oid user;
	int security;
	int level;

	GetUserIdAndSecContext(&user, &security);
	SetUserIdAndSecContext(load->definition.owner, security | SECURITY_RESTRICTED_OPERATION);
	level = NewGUCNestLevel();
	fix_settings();

	evaluate(load, value);

	AtEOXact_GUC(false, level);
	SetUserIdAndSecContext(user, security);
}

static void
evaluate_in_new_snapshot(Load *load, StringInfo value)
{
	CommandId command;

	CommandCounterIncrement();
	command = GetCurrentCommandId(false);
	PushActiveSnapshot(GetTransactionSnapshot());
	evaluate_as_owner(load, value);
	PopActiveSnapshot();

	/* A transaction ID alone is no sign of a written row: nextval() takes one now and then. */
	CommandCounterIncrement();
	load->uncommitted =
		TransactionIdIsValid(GetTopTransactionIdIfAny()) && GetCurrentCommandId(false) != command;
}

/*
 * Appends the stored form of the loader's result to the buffer.  The loader sees what a new
 * statement would, except in a parallel query, where only the running one's snapshot is to be had.
 */
void
loader_run(Load *load, StringInfo value)
{
	ErrorContextCallback context = {error_context_stack, describe_load, load};

	check_stack_depth();
	refuse_recursion(load);
	error_context_stack = &context;
	if (IsInParallelMode())
		evaluate_as_owner(load, value);
	else
		evaluate_in_new_snapshot(load, value);
	error_context_stack = context.previous;
}
