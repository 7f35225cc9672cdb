/*
 * setup.c
 *		Memoizes functions, and undoes that.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_collation.h"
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
#include "inspect/function.h"
#include "memo/install.h"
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

	/* The validator copies the defaults: parsing them could run code as the wrong role. */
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
warn_of_unused_arguments(HeapTuple function, const Inspection *inspection)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	bool no_names;
	bool no_modes;
	Datum all_names = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proargnames, &no_names);
	Datum modes = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proargmodes, &no_modes);
	char **names;
	int named = get_func_input_arg_names(no_names ? 0 : all_names, no_modes ? 0 : modes, &names);

	for (int i = 0; i < form->pronargs; i++)
	{
		bool has_name = i < named && names[i] != NULL;

		if (bms_is_member(i + 1, inspection->used_arguments))
			continue;
		ereport(WARNING,
				errmsg("function %s never uses its argument %s", format_procedure(form->oid),
					   has_name ? psprintf("\"%s\"", names[i]) : psprintf("$%d", i + 1)),
				has_name ? errhint("A column of the same name hides an argument.  Write $%d, or "
								   "rename the argument.",
								   i + 1)
						 : 0);
	}
}

static char *
describe_pins(List *pins)
{
	StringInfoData text;
	ListCell *cell;

	initStringInfo(&text);
	foreach(cell, pins)
	{
		const Pin *pin = lfirst(cell);

		appendStringInfo(&text, "%s%s = %s", text.len > 0 ? " AND " : "",
						 quote_identifier(pin->column),
						 deparse_expression((Node *) pin->value, NIL, false, false));
	}
	return text.data;
}

/* NULL if the function does not read the relation. */
static char *
describe_reads(List *reads, Oid relation)
{
	List *described = NIL;
	char *text = NULL;
	ListCell *cell;

	foreach(cell, reads)
	{
		const TableRead *read = lfirst(cell);
		char *one;

		if (read->tree->root != relation)
			continue;
		if (read->pins == NIL)
			return pstrdup("any change");
		one = describe_pins(read->pins);
		if (!list_member(described, makeString(one)))
			text = text == NULL ? one : psprintf("%s OR %s", text, one);
		described = lappend(described, makeString(one));
	}
	return text;
}

/*
 * Memoizes a function, or repairs what an earlier call made, and returns its Invalidations.  The
 * name and the size may be NULL.  It needs the privileges of the statements that it runs.
 */
List *
memo_create(Oid function, const char *name, const char *size)
{
	HeapTuple tuple = lock_own_function(function);
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(tuple);
	Wrapper *wrapper = find_wrapper(function);
	List *invalidations = NIL;
	Inspection *inspection;
	List *reads;
	ListCell *cell;

	if (!compat_may_use_server(get_foreign_server_oid(SERVER_NAME, false), GetUserId()))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_FOREIGN_SERVER, SERVER_NAME);
	if (name != NULL && (name[0] == '\0' || strlen(name) >= NAMEDATALEN))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the name of a cached function must have 1 to %d bytes", NAMEDATALEN - 1));
	inspection =
		inspect_function(function, DEFAULT_COLLATION_OID, INSPECT_FOR_SETUP, wrapper_unwrap);
	reads = pins_find(inspection);

	if (wrapper != NULL)
		require_name(wrapper, name);
	else
		wrapper = create_wrapper(
			form, name != NULL ? name : makeObjectName(NameStr(form->proname), NULL, "cached"),
			size);
	wrapper_follow(wrapper);
	install_triggers(wrapper->label, reads);

	/* The map is locked last: a writer that this waits for may yet call the cached function. */
	set_option(wrapper->map, "sealed", "true");
	if (size != NULL)
		set_option(wrapper->map, "size", size);
	warn_of_unused_arguments(tuple, inspection);

	foreach(cell, inspection->relations)
	{
		Invalidation *invalidation = palloc(sizeof(Invalidation));

		*invalidation = (Invalidation){lfirst_oid(cell), describe_reads(reads, lfirst_oid(cell))};
		if (invalidation->description != NULL)
			invalidations = lappend(invalidations, invalidation);
	}
	return invalidations;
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
