/*
 * loader.c
 *		Runs the loader of a map.
 *
 * One caller's result is served to all others, so nothing about that caller should shape it: the
 * loader runs as the map's owner, under fixed settings.  sharing.c looks out for what still can.
 * Nor may the owner's code change the caller's session, so it is a security-restricted operation.
 */
#include "postgres.h"

#include "access/gin.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "parser/parse_expr.h"
#include "parser/parse_func.h"
#include "pgtime.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
#include "utils/varlena.h"
#include "utils/xml.h"

#include "fetch/loader.h"

/* A setting that every loader runs with, whoever calls it. */
typedef struct FixedSetting
{
	const char *name;
	const char *value;
	bool holds; /* it has that value now */
} FixedSetting;

typedef struct FixedSettings
{
	FixedSetting each[14];
} FixedSettings;

/*
 * The expression "loader(key)", ready to run.  Before PostgreSQL 18 a function in SQL keeps its
 * plans only in such an expression, and making them costs many times as much as running them.
 *
 * It lasts as long as it would if the query had named the loader in place of pm_fetch().  It is fit
 * neither for two loads at once nor for use after an error, so a load takes it off the list of idle
 * calls and into its own memory context, and gives it back only if all went well.
 */
typedef struct Call
{
	MemoryContext context;
	MemoryContextCallback on_delete;
	dlist_node idle;
	bool is_idle;

	/* What it was made for. */
	Oid relation;
	Oid owner;
	uint64 format;
	uint64 catalog_version;

	ExprState *expression;
	ExprContext *expression_context;
	ParamExecData key;
	Oid result_type;
} Call;

static dlist_head idle_calls = DLIST_STATIC_INIT(idle_calls);

/*
 * What any role can set, changes the results of queries, and has a value that suits all servers.
 * The variables are consulted because looking the settings up by name costs nearly half as much as
 * a simple loader does.
 */
static FixedSettings
inspect_settings(void)
{
	return (FixedSettings){{
		{"search_path", FIXED_SEARCH_PATH, strcmp(namespace_search_path, FIXED_SEARCH_PATH) == 0},
		{"TimeZone", "UTC", strcmp(pg_get_timezone_name(session_timezone), "UTC") == 0},
		{"DateStyle", "ISO, MDY", DateStyle == USE_ISO_DATES && DateOrder == DATEORDER_MDY},
		{"IntervalStyle", "postgres", IntervalStyle == INTSTYLE_POSTGRES},
		{"extra_float_digits", "1", extra_float_digits == 1},
		{"bytea_output", "hex", bytea_output == BYTEA_OUTPUT_HEX},
		{"xmlbinary", "base64", xmlbinary == XMLBINARY_BASE64},
		{"xmloption", "content", xmloption == XMLOPTION_CONTENT},
		{"array_nulls", "on", Array_nulls},
		{"standard_conforming_strings", "on",
		 strcmp(GetConfigOption("standard_conforming_strings", false, false), "on") == 0},
		{"quote_all_identifiers", "off", !quote_all_identifiers},
		{"transform_null_equals", "off", !Transform_null_equals},
		{"row_security", "on", row_security},
		{"gin_fuzzy_search_limit", "0", GinFuzzySearchLimit == 0},
	}};
}

/* Gives the settings their values until the caller ends the current GUC nest level. */
static void
apply_fixed_settings(void)
{
	FixedSettings settings = inspect_settings();

	for (size_t i = 0; i < lengthof(settings.each); i++)
	{
		const FixedSetting *setting = &settings.each[i];

		if (!setting->holds)
			(void) set_config_option(setting->name, setting->value, PGC_USERSET, PGC_S_SESSION,
									 GUC_ACTION_SAVE, true, 0, false);
	}
}

/* A new list of the names of the settings that every loader runs with fixed. */
List *
loader_fixed_settings(void)
{
	FixedSettings settings = inspect_settings();
	List *names = NIL;

	for (size_t i = 0; i < lengthof(settings.each); i++)
		names = lappend(names, unconstify(char *, settings.each[i].name));
	return names;
}

/* Raises the error for a map that has no loader. */
void
loader_is_missing(const Map *map)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("map \"%s\" has no loader", map_name(map)),
			errhint("Give it the option \"loader\", or read it with pm_get()."));
}

/* The qualified name of the loader, quoted for a message. */
const char *
loader_name(const Load *load)
{
	return quote_qualified_identifier(NameStr(load->definition.options.loader_schema),
									  NameStr(load->definition.options.loader_name));
}

/* An error context callback, by which loader_running() also finds the load. */
static void
describe_load(void *load)
{
	errcontext("loader %s", loader_name(load));
}

/*
 * The innermost load whose loader is running, or NULL.  The error contexts list those loads, and
 * unlike a list of ours they unwind at an error.
 */
Load *
loader_running(void)
{
	ErrorContextCallback *context = error_context_stack;

	while (context != NULL && context->callback != describe_load)
		context = context->previous;
	return context != NULL ? context->arg : NULL;
}

static void
refuse_recursion(const Load *load)
{
	for (const Load *other = load->outer; other != NULL; other = other->outer)
	{
		if (other->relation == load->relation && bytes_same(other->key, load->key))
			ereport(ERROR, errcode(ERRCODE_INVALID_RECURSION),
					errmsg("loader %s needs the key that it is loading", loader_name(load)),
					errhint("A loader may fetch other keys, so long as none of them leads back."));
	}
}

static bool
ends_with_temporary_schema(char *search_path)
{
	List *schemas;

	return SplitIdentifierString(search_path, ',', &schemas) && schemas != NIL &&
		   strcmp(llast(schemas), "pg_temp") == 0;
}

/* Left out of a path, pg_temp comes first, and a caller's tables and types hide the owner's. */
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

/* The function that the option names.  Raises an error unless it is fit to be a loader. */
static Oid
look_up_loader(Load *load)
{
	MapOptions *options = &load->definition.options;
	List *name = list_make2(makeString(NameStr(options->loader_schema)),
							makeString(NameStr(options->loader_name)));
	Oid function = LookupFuncName(name, 1, &(Oid){TEXTOID}, true);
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
	return function;
}

/* Takes a call off the list of idle ones.  It also runs when the call's memory is freed. */
static void
end_idleness(void *arg)
{
	Call *call = arg;

	if (call->is_idle)
		dlist_delete(&call->idle);
	call->is_idle = false;
}

/* The executor checks the current user's privilege to run the loader. */
static Call *
make_call(Load *load)
{
	Oid function = look_up_loader(load);
	MemoryContext own =
		AllocSetContextCreate(CurrentMemoryContext, "partmap loader call", ALLOCSET_SMALL_SIZES);
	MemoryContext context = MemoryContextSwitchTo(own);
	Call *call = palloc(sizeof(Call));
	Param *key = makeNode(Param);

	*call = (Call){.context = own,
				   .on_delete = {.func = end_idleness, .arg = call},
				   .relation = load->relation,
				   .owner = load->definition.owner,
				   .format = load->definition.format,
				   .catalog_version = load->catalog_version,
				   .result_type = get_func_rettype(function)};
	MemoryContextRegisterResetCallback(own, &call->on_delete);

	key->paramkind = PARAM_EXEC;
	key->paramtype = TEXTOID;
	key->paramtypmod = -1;
	key->paramcollid = DEFAULT_COLLATION_OID;
	key->location = -1;
	call->expression =
		ExecInitExpr((Expr *) makeFuncExpr(function, call->result_type, list_make1(key), InvalidOid,
										   DEFAULT_COLLATION_OID, COERCE_EXPLICIT_CALL),
					 NULL);
	call->expression_context = CreateStandaloneExprContext();
	call->expression_context->ecxt_param_exec_vals = &call->key;
	MemoryContextSwitchTo(context);
	return call;
}

/* Takes the call site's idle call for the map if it is up to date, or else makes one. */
static Call *
borrow_call(Load *load)
{
	dlist_iter iterator;

	dlist_foreach(iterator, &idle_calls)
	{
		Call *call = dlist_container(Call, idle, iterator.cur);

		if (call->relation != load->relation ||
			MemoryContextGetParent(call->context) != load->call_site)
			continue;
		if (call->catalog_version != load->catalog_version ||
			call->owner != load->definition.owner || call->format != load->definition.format)
		{
			MemoryContextDelete(call->context);
			break;
		}
		end_idleness(call);
		MemoryContextSetParent(call->context, CurrentMemoryContext);
		return call;
	}
	return make_call(load);
}

/* Keeps a call for the call site's next load. */
static void
return_call(Call *call, const Load *load)
{
	ReScanExprContext(call->expression_context);
	MemoryContextSetParent(call->context, load->call_site);
	dlist_push_head(&idle_calls, &call->idle);
	call->is_idle = true;
}

/* Converting the result can run the owner's code too, in a domain's check. */
static void
evaluate(Load *load, StringInfo value)
{
	Call *call = borrow_call(load);
	MemoryContext context = MemoryContextSwitchTo(call->expression_context->ecxt_per_tuple_memory);
	bool is_null;
	Datum result;

	call->key.value =
		PointerGetDatum(cstring_to_text_with_len(load->key.data, (int) load->key.len));
	result = ExecEvalExpr(call->expression, call->expression_context, &is_null);

	load->found = !is_null;
	if (load->found)
	{
		Bytes bytes = value_encode(&load->definition.value, value_type(call->result_type), result);

		appendBinaryStringInfo(value, bytes.data, (int) bytes.len);
	}
	MemoryContextSwitchTo(context);
	return_call(call, load);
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
	apply_fixed_settings();

	evaluate(load, value);

	AtEOXact_GUC(false, level);
	SetUserIdAndSecContext(user, security);
}

/* Also sets load->uncommitted. */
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
 * It can run any SQL and raise any error.  Call it through sharing_run_loader().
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
