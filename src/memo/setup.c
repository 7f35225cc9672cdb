/*
 * setup.c
 *		Memoizes functions, undoes that, and says what keeps one from caching.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_language.h"
#include "catalog/pg_type.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"
#include "catalog/pg_proc.h"
#include "commands/defrem.h"
#include "foreign/foreign.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/ruleutils.h"
#include "utils/syscache.h"

#include "compat.h"
#include "catalog/xact.h"
#include "map/map.h"
#include "results/builtins.h"
#include "results/result.h"
#include "memo/install.h"
#include "memo/reads.h"
#include "memo/setup.h"

#define SERVER_NAME "partmap"

/* Also keeps others from memoizing the function until the transaction ends. */
static HeapTuple
lock_own_function(Oid function)
{
	HeapTuple tuple;

	LockDatabaseObject(ProcedureRelationId, function, 0, ShareUpdateExclusiveLock);
	tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
	if (!HeapTupleIsValid(tuple))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("function with OID %u does not exist", function));
	if (!compat_owns_function(function, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FUNCTION, get_func_name(function));
	return tuple;
}

static Wrapper *
find_wrapper(Oid function)
{
	ListCell *cell;

	foreach(cell, wrapper_list_all())
	{
		if (((Wrapper *) lfirst(cell))->function == function)
			return lfirst(cell);
	}
	return NULL;
}

static char *
choose_label(const char *name)
{
	List *taken = NIL;
	ListCell *cell;

	foreach(cell, wrapper_list_all())
		taken = lappend(taken, makeString(((Wrapper *) lfirst(cell))->label));
	for (int number = 0;; number++)
	{
		char *label = makeObjectName(name, NULL, number > 0 ? psprintf("%d", number) : NULL);

		if (!list_member(taken, makeString(label)))
			return label;
	}
}

static char *
describe_with(Oid describer, Oid function)
{
	return TextDatumGetCString(OidFunctionCall1(describer, ObjectIdGetDatum(function)));
}

static Oid
create_map(Oid schema, const char *wrapper_name, const char *size)
{
	char *name = ChooseRelationName(wrapper_name, NULL, "map", schema, false);

	run_sql("CREATE FOREIGN TABLE %s (key pg_catalog.text, value pg_catalog.bytea) "
			"SERVER " SERVER_NAME " OPTIONS (sealed 'true'%s)",
			quote_qualified_identifier(get_namespace_name(schema), name),
			size != NULL ? psprintf(", size %s", quote_literal_cstr(size)) : "");
	return get_relname_relid(name, schema);
}

/* Makes a role the owner of a cached function and its map, with the privileges of the caller. */
void
memo_give(const Wrapper *wrapper, Oid role)
{
	const char *owner = quote_identifier(GetUserNameFromId(role, false));

	run_sql("ALTER FUNCTION %s OWNER TO %s", format_procedure_qualified(wrapper->oid), owner);
	run_sql("ALTER FOREIGN TABLE %s OWNER TO %s", qualified_relation_name(wrapper->map), owner);
}

static Wrapper *
create_wrapper(Form_pg_proc function, const char *name, const char *size)
{
	Wrapper planned = {.function = function->oid,
					   .map = create_map(function->pronamespace, name, size),
					   .label = choose_label(name)};
	Wrapper *wrapper;

	/* The validator copies the volatility and the defaults.  Parsing those could run code as the
	 * wrong role. */
	run_sql("CREATE FUNCTION %s(%s) RETURNS %s STABLE%s LANGUAGE " WRAPPER_LANGUAGE " AS %s",
			quote_qualified_identifier(get_namespace_name(function->pronamespace), name),
			describe_with(F_PG_GET_FUNCTION_IDENTITY_ARGUMENTS, function->oid),
			describe_with(F_PG_GET_FUNCTION_RESULT, function->oid),
			function->proretset ? psprintf(" ROWS %.0f", Max(function->prorows, 1)) : "",
			quote_literal_cstr(wrapper_body(&planned)));
	wrapper = find_wrapper(function->oid);

	/* So that the function's owner can undo what a superuser did. */
	if (function->proowner != GetUserId() && superuser())
		memo_give(wrapper, function->proowner);
	return wrapper;
}

static void
set_option(Oid map, const char *name, const char *value)
{
	const char *action = "ADD";
	ListCell *cell;

	foreach(cell, GetForeignTable(map)->options)
	{
		DefElem *option = lfirst(cell);

		if (strcmp(option->defname, name) != 0)
			continue;
		if (strcmp(defGetString(option), value) == 0)
			return;
		action = "SET";
	}
	run_sql("ALTER FOREIGN TABLE %s OPTIONS (%s %s %s)", qualified_relation_name(map), action, name,
			quote_literal_cstr(value));
}

static void
require_name(const Wrapper *wrapper, const char *name)
{
	if (name != NULL && strcmp(name, get_func_name(wrapper->oid)) != 0)
		ereport(ERROR, errcode(ERRCODE_DUPLICATE_OBJECT),
				errmsg("function %s is already memoized as %s", format_procedure(wrapper->function),
					   format_procedure(wrapper->oid)),
				errhint("Rename that with ALTER FUNCTION, or call pm_unmemoize first."));
}

static void
warn_of_unused_arguments(HeapTuple function, const Bitmapset *unused)
{
	char **names;
	int named = function_argument_names(function, &names);

	for (int number = -1; (number = bms_next_member(unused, number)) >= 0;)
	{
		bool has_name = number <= named && names[number - 1] != NULL;

		ereport(WARNING,
				errmsg("function %s never uses its argument %s",
					   format_procedure(((Form_pg_proc) GETSTRUCT(function))->oid),
					   has_name ? psprintf("\"%s\"", names[number - 1]) : psprintf("$%d", number)),
				has_name ? errhint("A column of the same name hides an argument.  Write $%d, or "
								   "rename the argument.",
								   number)
						 : 0);
	}
}

static void
check_name(const char *name)
{
	if (name[0] == '\0' || strlen(name) >= NAMEDATALEN)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the name of a cached function must have 1 to %d bytes", NAMEDATALEN - 1));
	if (isdigit((unsigned char) name[0]) && parse_real(name, &(double){0}, GUC_UNIT_KB, NULL))
		ereport(WARNING, errmsg("the cached function will be named \"%s\"", name),
				errhint("If that is a size, call pm_unmemoize, and pass it as size => %s.",
						quote_literal_cstr(name)));
}

static __attribute__((noreturn)) void
refuse(Oid function, const char *fault, const char *hint)
{
	ereport(
		ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
		errmsg("function %s cannot be memoized, because it %s", format_procedure(function), fault),
		errhint("%s", hint));
}

/* Refuses a function that no wrapper can be made for, or no run of which could be recorded. */
static void
check_function(HeapTuple tuple)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(tuple);
	Oid *types;
	char **names;
	char *modes;
	int count = get_func_arg_info(tuple, &types, &names, &modes);

	if (form->prokind != PROKIND_FUNCTION)
		refuse(form->oid, "is not a plain function", "Call it from a function, and memoize that.");
	if (OidIsValid(wrapper_unwrap(form->oid)))
		refuse(form->oid, "is the cached form of another function",
			   "Name the function that it caches.");
	if (!language_is_recorded(form->prolang))
		refuse(form->oid, "is written in neither SQL nor PL/pgSQL",
			   "Write it in one of those, or use pm_fetch.");
	if (isAnyTempNamespace(form->pronamespace))
		refuse(form->oid, "is temporary", "Create it in an ordinary schema.");
	if (form->prorettype == RECORDOID &&
		get_func_result_type(form->oid, NULL, NULL) == TYPEFUNC_RECORD)
		refuse(form->oid, "returns records whose columns are not declared",
			   "Declare them with OUT arguments or RETURNS TABLE.");
	for (int i = 0; i <= count; i++)
	{
		Oid type = i < count ? types[i] : form->prorettype;

		if (get_typtype(type) == TYPTYPE_PSEUDO &&
			(i < count || (type != RECORDOID && type != VOIDOID)))
			refuse(form->oid, psprintf("takes or returns the pseudo-type %s", format_type_be(type)),
				   "Memoize a function with concrete types that calls it.");
	}
}

static List *
describe(List *uses)
{
	List *invalidations = NIL;
	ListCell *cell;
	ListCell *condition;

	foreach(cell, uses)
	{
		const TableUse *use = lfirst(cell);
		Invalidation *invalidation = palloc(sizeof(Invalidation));
		char *text = NULL;

		if (!use->certain && !install_is_watched(use->table))
			continue;
		foreach(condition, use->any_change ? NIL : use->conditions)
			text = text == NULL ? strVal(lfirst(condition))
								: psprintf("%s OR %s", text, strVal(lfirst(condition)));
		*invalidation = (Invalidation){use->table, text != NULL ? text : pstrdup("any change")};
		invalidations = lappend(invalidations, invalidation);
	}
	return invalidations;
}

typedef struct Watching
{
	const Wrapper *wrapper;
	Reads reads;
} Watching;

static void
watch_tables(void *arg)
{
	Watching *watching = arg;

	watching->reads = reads_guess(watching->wrapper->function, true);
	install_triggers(watching->wrapper->label, watching->reads.tables, watching->reads.complete);
}

/* One function that a migration has broken must not keep the others from being repaired. */
static void
repair_tables(Watching *watching)
{
	ErrorData *error = try_in_subtransaction(watch_tables, watching);

	if (error == NULL)
		return;
	watching->reads = (Reads){0};
	ereport(WARNING, errcode(error->sqlerrcode),
			errmsg("could not watch the tables of %s: %s",
				   format_procedure(watching->wrapper->function), error->message),
			errhint("Correct that, and then call pm_memoize again."));
}

/* Raises an error unless the current user may use partmap's memory. */
void
memo_require_server(void)
{
	if (!compat_may_use_server(get_foreign_server_oid(SERVER_NAME, false), GetUserId()))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_FOREIGN_SERVER, SERVER_NAME);
}

/*
 * Memoizes a function, or repairs what an earlier call made, and returns its Invalidations.  It
 * needs the privileges of the statements that it runs.
 */
List *
memo_create(Oid function, MemoOptions options)
{
	HeapTuple tuple = lock_own_function(function);
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(tuple);
	Wrapper *wrapper = find_wrapper(function);
	bool is_new = wrapper == NULL;
	Watching watching;

	memo_require_server();
	if (options.name != NULL)
		check_name(options.name);
	if (is_new)
	{
		check_function(tuple);
		wrapper = create_wrapper(form,
								 options.name != NULL
									 ? options.name
									 : makeObjectName(NameStr(form->proname), NULL, "cached"),
								 options.size);
	}
	require_name(wrapper, options.name);
	if (options.clock >= 0)
		wrapper->clock = options.clock;
	wrapper_follow(wrapper);
	watching.wrapper = wrapper;
	if (is_new)
		watch_tables(&watching);
	else
		repair_tables(&watching);

	/* The map is locked last: a writer that this waits for may yet call the cached function. */
	set_option(wrapper->map, "sealed", "true");
	if (options.size != NULL)
		set_option(wrapper->map, "size", options.size);
	warn_of_unused_arguments(tuple, watching.reads.unused);
	return describe(watching.reads.tables);
}

/* Undoes memo_create().  Returns false if the function was not memoized. */
bool
memo_drop(Oid function)
{
	const Wrapper *wrapper;

	(void) lock_own_function(function);
	wrapper = find_wrapper(function);
	if (wrapper != NULL)
		run_sql("DROP FUNCTION %s", format_procedure_qualified(wrapper->oid));
	install_remove_unused();

	/* The map is locked last, as in memo_create(). */
	if (wrapper != NULL)
		run_sql("DROP FOREIGN TABLE %s", qualified_relation_name(wrapper->map));
	return wrapper != NULL;
}

static char *
memoize_again(const Wrapper *wrapper)
{
	return psprintf("Call pm_memoize(%s) again.",
					quote_literal_cstr(format_procedure(wrapper->function)));
}

/* Opens a wrapper's map, and raises an error unless it is sealed. */
void
memo_require_sealed(const Wrapper *wrapper)
{
	if (!map_open_even_sealed(wrapper->map, 0)->definition.options.sealed)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("map \"%s\" is not sealed", get_rel_name(wrapper->map)),
				errhint("%s", memoize_again(wrapper)));
}

typedef struct Examination
{
	const Wrapper *wrapper;
	bool try_memory;
	List *tables;
} Examination;

static void
examine(void *arg)
{
	Examination *examination = arg;
	const Wrapper *wrapper = examination->wrapper;
	List *missed = result_unwatched_tables(wrapper->function);
	ListCell *cell;
	ListCell *member;

	foreach(cell, reads_guess(wrapper->function, false).tables)
	{
		const TableUse *use = lfirst(cell);

		foreach(member, install_members(use->table, use->with_children))
		{
			Oid table = lfirst_oid(member);

			if (get_rel_relkind(table) == RELKIND_RELATION &&
				(use->certain || list_member_oid(missed, table) || trigger_find_all(table) != NIL))
				install_require_watched(table, memoize_again(wrapper));
			examination->tables = lappend_oid(examination->tables, table);
		}
	}
	memo_require_sealed(wrapper);
	if (examination->try_memory)
		result_require_memory(wrapper->map);
}

/*
 * Why the current user's calls bypass the cache, and the cure; NULL if nothing is known.  Sets
 * "active" unless all of them would.  With "try_memory" it takes the memory that a call would.
 */
char *
memo_explain(const Wrapper *wrapper, bool try_memory, bool *active)
{
	Examination examination = {wrapper, try_memory, NIL};
	ErrorData *error;
	StampView view;
	bool held_back;
	ListCell *cell;

	*active = false;
	if (RecoveryInProgress())
		return pstrdup(reason_explain(REASON_STANDBY, NULL));
	error = try_in_subtransaction(examine, &examination);
	if (error != NULL)
		return psprintf("%s. %s", error->message,
						error->hint != NULL ? error->hint
											: "Correct that, and then call pm_memoize again.");
	if (IsolationIsSerializable())
		return pstrdup(reason_explain(REASON_SERIALIZABLE, NULL));

	*active = true;
	if (!stamps_attached() || !ActiveSnapshotSet())
		return NULL;
	view = stamps_view_of(GetActiveSnapshot());
	*active = view.xmin >= stamps_floor();
	held_back = !*active;
	foreach(cell, examination.tables)
		held_back |= stamps_wait_for_oldest(&view, stamp_of_table(lfirst_oid(cell)));
	return held_back
			   ? pstrdup(reason_explain(REASON_OLD_TRANSACTION, result_oldest_transaction(&view)))
			   : NULL;
}
