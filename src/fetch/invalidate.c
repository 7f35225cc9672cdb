/*
 * invalidate.c
 *		The SQL function and the trigger that delete keys when their transaction commits.
 *
 * The trigger makes a row's key from a template.  Every writer must arrive at the same key, so no
 * setting of its own has a say in it.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "fetch/pending.h"
#include "fetch/template.h"
#include "map/arguments.h"
#include "store/store.h"
#include "types/value.h"

/* A piece of a template that is bound to a table. */
typedef struct Part
{
	TemplateSpan span;
	AttrNumber column; /* invalid if the span is text */
	ValueType *type;
} Part;

PG_FUNCTION_INFO_V1(pm_delete_on_commit);
PG_FUNCTION_INFO_V1(pm_invalidate);

#define USAGE_HINT                                                                                 \
	"Use AFTER ... FOR EACH ROW with a map and a key template, or FOR EACH STATEMENT with a map."

/* What a trigger's arguments mean.  It is worked out once for each statement and table. */
typedef struct TriggerArguments
{
	Oid map;
	Oid role;
	List *template; /* NIL at statement level */
} TriggerArguments;

static __attribute__((noreturn)) void
refuse_template(const char *template, const char *detail)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("invalid key template: \"%s\"", template), errdetail("%s", detail),
			errhint("Write it like 'user:{id}', and double a brace that is part of the key."));
}

/* A name is taken as it stands, or else as SQL would read it. */
static AttrNumber
find_column(Relation table, const char *name)
{
	int column = attnameAttNum(table, name, false);
	List *names;
	char generated;

	if (column == InvalidAttrNumber && SplitIdentifierString(pstrdup(name), ',', &names) &&
		list_length(names) == 1)
		column = attnameAttNum(table, linitial(names), false);
	if (column == InvalidAttrNumber)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
				errmsg("column \"%s\" of relation \"%s\" does not exist", name,
					   RelationGetRelationName(table)),
				errhint("Create the trigger again, with a template that suits the table."));

	generated = TupleDescAttr(RelationGetDescr(table), column - 1)->attgenerated;
	if (generated != '\0' && generated != ATTRIBUTE_GENERATED_STORED)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a key template cannot use the virtual column \"%s\"", name),
				errdetail("Triggers do not see the values of virtual columns."),
				errhint("Make it a stored column, or use the columns that it is computed from."));
	return (AttrNumber) column;
}

/*
 * The parts of a template for one table, in the current memory context.  Raises an error if the
 * template is malformed, or names a column that is missing or virtual.
 */
static List *
template_bind(const char *template, Relation table)
{
	const char *rest = pstrdup(template);
	List *parts = NIL;
	TemplateSpan span;
	TemplateToken token;

	while ((token = template_next(&rest, &span)) == TEMPLATE_TEXT || token == TEMPLATE_COLUMN)
	{
		Part *part = palloc(sizeof(Part));

		*part = (Part){.span = span};
		if (token == TEMPLATE_COLUMN)
		{
			part->column = find_column(table, pnstrdup(span.data, span.len));
			part->type = value_type(attnumTypeId(table, part->column));
		}
		parts = lappend(parts, part);
	}

	if (token == TEMPLATE_UNCLOSED)
		refuse_template(template, "A \"{\" has no matching \"}\".");
	if (token == TEMPLATE_UNOPENED)
		refuse_template(template, "A \"}\" has no matching \"{\".");
	if (token == TEMPLATE_UNNAMED)
		refuse_template(template, "A pair of braces names no column.");
	if (parts == NIL)
		refuse_template(template, "It is empty.");
	return parts;
}

/* Setting the time zone costs more than the rest of the trigger, so the usual keys do without. */
static bool
may_print_time_zone(const ValueType *type)
{
	return type->base != INT2OID && type->base != INT4OID && type->base != INT8OID &&
		   type->base != NUMERICOID && type->base != UUIDOID && type->base != DATEOID;
}

/* This and append_column() return false if the key would grow too long. */
static bool
append_to_key(StringInfo key, const char *data, Size len)
{
	if (key->len + len > STORE_MAX_KEY)
		return false;
	appendBinaryStringInfo(key, data, (int) len);
	return true;
}

/* Whether a value is known to be too long without unpacking it. */
static bool
exceeds_any_key(const ValueType *type, Datum datum)
{
	return (type->base == TEXTOID || type->base == VARCHAROID || type->base == BYTEAOID) &&
		   toast_raw_datum_size(datum) - VARHDRSZ > STORE_MAX_KEY;
}

static bool
append_column(StringInfo key, ValueType *type, Datum datum)
{
	Bytes bytes;

	if (exceeds_any_key(type, datum))
		return false;
	if (type->form != VALUE_TEXT)
	{
		const char *printed = value_print(type, datum, may_print_time_zone(type));

		return append_to_key(key, printed, strlen(printed));
	}
	bytes = value_to_bytes(type, datum);

	/* The padding is gone once such a column has been passed to pm_fetch(). */
	if (type->base == BPCHAROID)
		bytes.len = bpchartruelen(unconstify(char *, bytes.data), (int) bytes.len);
	return append_to_key(key, bytes.data, bytes.len);
}

/*
 * Writes a row's key into an empty buffer.  Returns false if the key is empty or too long, so that
 * no item can have it.
 */
static bool
template_key(const List *parts, Relation table, HeapTuple row, StringInfo key)
{
	ListCell *cell;

	foreach(cell, parts)
	{
		const Part *part = lfirst(cell);
		bool is_null;
		Datum datum;

		if (part->column == InvalidAttrNumber)
		{
			if (!append_to_key(key, part->span.data, part->span.len))
				return false;
			continue;
		}
		datum = heap_getattr(row, part->column, RelationGetDescr(table), &is_null);
		if (!is_null && !append_column(key, part->type, datum))
			return false;
	}
	return key->len > 0;
}

Datum
pm_delete_on_commit(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_DELETE);
	MapKey key;

	/* A worker's commit is not its leader's. */
	PreventCommandIfParallelMode("pm_delete_on_commit()");
	if (!argument_key(fcinfo, &key))
		PG_RETURN_BOOL(false);
	pending_delete(map->relation, GetUserId(), map_key_bytes(&key));
	PG_RETURN_BOOL(true);
}

static void
check_usage(const TriggerData *call)
{
	bool for_row = TRIGGER_FIRED_FOR_ROW(call->tg_event);

	if (for_row && !TRIGGER_FIRED_AFTER(call->tg_event))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("pm_invalidate() must be fired after a row is changed"),
				errdetail("Until then the row's key can still change."), errhint(USAGE_HINT));
	if (call->tg_trigger->tgnargs != (for_row ? 2 : 1))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				for_row ? errmsg("pm_invalidate() takes two arguments at row level")
						: errmsg("pm_invalidate() takes one argument at statement level"),
				errhint(USAGE_HINT));
}

/* The table that CREATE TRIGGER named.  Its partitions may have other schemas and owners. */
static Oid
declared_table(const TriggerData *call)
{
	Oid table = RelationGetRelid(call->tg_relation);
	Oid trigger = call->tg_trigger->tgoid;
	Relation catalog;

	if (!call->tg_trigger->tgisclone)
		return table;
	catalog = table_open(TriggerRelationId, AccessShareLock);
	while (OidIsValid(trigger))
	{
		ScanKeyData key;
		SysScanDesc scan;
		HeapTuple tuple;

		ScanKeyInit(&key, Anum_pg_trigger_oid, BTEqualStrategyNumber, F_OIDEQ,
					ObjectIdGetDatum(trigger));
		scan = systable_beginscan(catalog, TriggerOidIndexId, true, NULL, 1, &key);
		tuple = systable_getnext(scan);
		if (!HeapTupleIsValid(tuple))
			elog(ERROR, "could not find trigger %u", trigger);
		table = ((Form_pg_trigger) GETSTRUCT(tuple))->tgrelid;
		trigger = ((Form_pg_trigger) GETSTRUCT(tuple))->tgparentid;
		systable_endscan(scan);
	}
	table_close(catalog, AccessShareLock);
	return table;
}

/* Neither the writer's search_path nor its privileges have a say. */
static Oid
find_map(const char *argument, Oid table_schema)
{
	char *schema;
	char *name;
	Oid map;

	DeconstructQualifiedName(textToQualifiedNameList(cstring_to_text(argument)), &schema, &name);
	map = get_relname_relid(name, schema != NULL ? get_namespace_oid(schema, true) : table_schema);
	if (!OidIsValid(map))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("map \"%s.%s\" does not exist",
					   schema != NULL ? schema : get_namespace_name(table_schema), name),
				errhint("Create the map, or drop the trigger.  A name without a schema is looked "
						"for in the table's schema."));
	return map;
}

static void
describe_trigger(void *arg)
{
	const TriggerData *call = arg;

	errcontext("trigger \"%s\" on relation \"%s\"", call->tg_trigger->tgname,
			   RelationGetRelationName(call->tg_relation));
}

/* Finds the map, checks the privileges of the table's owner on it, and binds the template. */
static TriggerArguments *
resolve_arguments(TriggerData *call)
{
	ErrorContextCallback context = {error_context_stack, describe_trigger, call};
	TriggerArguments *arguments = palloc0(sizeof(TriggerArguments));
	Oid table = declared_table(call);
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(table));
	bool for_row = TRIGGER_FIRED_FOR_ROW(call->tg_event);
	Oid schema;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", table);
	schema = ((Form_pg_class) GETSTRUCT(tuple))->relnamespace;
	arguments->role = ((Form_pg_class) GETSTRUCT(tuple))->relowner;
	ReleaseSysCache(tuple);

	error_context_stack = &context;
	check_usage(call);
	arguments->map = find_map(call->tg_trigger->tgargs[0], schema);
	map_require(map_open(arguments->map, 0), arguments->role, for_row ? ACL_DELETE : ACL_TRUNCATE);
	if (for_row)
		arguments->template = template_bind(call->tg_trigger->tgargs[1], call->tg_relation);
	error_context_stack = context.previous;
	return arguments;
}

static void
invalidate_row(const TriggerArguments *arguments, Relation table, HeapTuple row)
{
	StringInfoData key;

	initStringInfo(&key);
	if (template_key(arguments->template, table, row, &key))
		pending_delete(arguments->map, arguments->role, (Bytes){key.data, key.len});
	pfree(key.data);
}

Datum
pm_invalidate(PG_FUNCTION_ARGS)
{
	TriggerData *call = (TriggerData *) fcinfo->context;
	const TriggerArguments *arguments;

	if (!CALLED_AS_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("pm_invalidate() can only be called as a trigger"),
				errhint("Elsewhere, use pm_delete_on_commit()."));
	if (fcinfo->flinfo->fn_extra == NULL)
	{
		MemoryContext context = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);

		fcinfo->flinfo->fn_extra = resolve_arguments(call);
		MemoryContextSwitchTo(context);
	}
	arguments = fcinfo->flinfo->fn_extra;

	if (arguments->template == NIL)
		pending_clear(arguments->map, arguments->role);
	else if (!pending_clears(arguments->map))
	{
		invalidate_row(arguments, call->tg_relation, call->tg_trigtuple);
		if (TRIGGER_FIRED_BY_UPDATE(call->tg_event))
			invalidate_row(arguments, call->tg_relation, call->tg_newtuple);
	}
	return PointerGetDatum(NULL);
}
