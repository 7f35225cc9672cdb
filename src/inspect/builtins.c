/*
 * builtins.c
 *		What is known of functions that are written in C.
 *
 * Only a superuser can create one, so IMMUTABLE is believed.  STABLE says too little: now() and
 * to_json() are both stable.  So a stable function must be listed here, with what it depends on
 * beside its arguments and the settings in Environment.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_ts_config.h"
#include "catalog/pg_ts_dict.h"
#include "catalog/pg_type.h"
#include "commands/dbcommands.h"
#include "nodes/nodeFuncs.h"
#include "tsearch/ts_cache.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "compat.h"
#include "inspect/builtins.h"
#include "inspect/types.h"

typedef enum Dependence
{
	ON_NOTHING_ELSE,
	ON_CLOCK,
	ON_UNKNOWN,
	ON_OUTPUT,     /* it prints its arguments with their types' output functions */
	ON_INPUT,      /* it fills a row with its columns' input functions */
	ON_LOCALE,     /* lc_monetary, lc_numeric and lc_time */
	ON_ZONE_NAMES, /* timezone_abbreviations */
	ON_TEXT_SEARCH,
	ON_SETTING, /* the one that its first argument names */
	ON_IDENTITY,
	ON_SEARCH_PATH,
} Dependence;

/* By the name of the C function, in which * stands for anything.  The first match counts. */
static const struct
{
	const char *pattern;
	Dependence dependence;
} builtins[] = {
	{"now", ON_CLOCK},
	{"statement_timestamp", ON_CLOCK},
	{"date_in", ON_CLOCK},
	{"time*_in", ON_CLOCK},
	{"time_timetz", ON_CLOCK},
	{"timetz_zone", ON_CLOCK},
	{"timetz_at_local", ON_CLOCK},

	/* These are declared immutable, but read the catalog. */
	{"pg_partition_root", ON_UNKNOWN},
	{"satisfies_hash_partition", ON_UNKNOWN},

	/* Stands for every aggregate, whose functions are inspected by themselves. */
	{"aggregate_dummy", ON_NOTHING_ELSE},

	{"show_config_by_name*", ON_SETTING},
	{"current_user", ON_IDENTITY},
	{"session_user", ON_IDENTITY},
	{"current_database", ON_IDENTITY},
	{"current_schema*", ON_SEARCH_PATH},

	{"*to_tsvector*", ON_TEXT_SEARCH},
	{"*to_tsquery*", ON_TEXT_SEARCH},
	{"ts_headline*", ON_TEXT_SEARCH},
	{"ts_lexize", ON_TEXT_SEARCH},
	{"ts_match_t*", ON_TEXT_SEARCH},

	{"*_to_char", ON_LOCALE},
	{"numeric_to_number", ON_LOCALE},
	{"to_date", ON_LOCALE},
	{"to_timestamp", ON_LOCALE},
	{"cash_*", ON_LOCALE},
	{"*_cash", ON_LOCALE},
	{"timestamp*zone", ON_ZONE_NAMES},
	{"*_at_zone", ON_ZONE_NAMES},
	{"make_timestamptz_at_timezone", ON_ZONE_NAMES},

	{"to_json*", ON_OUTPUT},
	{"array_to_json*", ON_OUTPUT},
	{"row_to_json*", ON_OUTPUT},
	{"json*_build_*", ON_OUTPUT},
	{"json*_agg*", ON_OUTPUT},
	{"array_to_text*", ON_OUTPUT},
	{"text_concat*", ON_OUTPUT},
	{"text_format*", ON_OUTPUT},
	{"json*_populate_record*", ON_INPUT},
	{"json*_to_record*", ON_INPUT},

	{"timestamp_*", ON_NOTHING_ELSE},
	{"timestamptz_*", ON_NOTHING_ELSE},
	{"date_*", ON_NOTHING_ELSE},
	{"interval_*", ON_NOTHING_ELSE},
	{"*_timestamptz", ON_NOTHING_ELSE},
	{"in_range_timestamptz_interval", ON_NOTHING_ELSE},
	{"enum_*", ON_NOTHING_ELSE},
	{"pg_convert*", ON_NOTHING_ELSE},
	{"length_in_encoding", ON_NOTHING_ELSE},
	{"getdatabaseencoding", ON_NOTHING_ELSE},
	{"texttoxml", ON_NOTHING_ELSE},
	{"xml_in", ON_NOTHING_ELSE},
	{"xml_is_well_formed", ON_NOTHING_ELSE},
};

/* Whether a function is built in, or comes from a library. */
bool
function_is_in_c(Oid function)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Oid language;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	language = ((Form_pg_proc) GETSTRUCT(tuple))->prolang;
	ReleaseSysCache(tuple);
	return language == INTERNALlanguageId || language == ClanguageId;
}

static bool
matches(const char *pattern, const char *name)
{
	for (; *pattern != '*'; pattern++, name++)
	{
		if (*pattern != *name)
			return false;
		if (*pattern == '\0')
			return true;
	}
	do
	{
		if (matches(pattern + 1, name))
			return true;
	} while (*name++ != '\0');
	return false;
}

static Dependence
dependence_of(HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	bool is_immutable = form->provolatile == PROVOLATILE_IMMUTABLE;
	char *name = TextDatumGetCString(
		SysCacheGetAttr(PROCOID, function, Anum_pg_proc_prosrc, &(bool){false}));

	for (size_t i = 0; form->prolang == INTERNALlanguageId && i < lengthof(builtins); i++)
	{
		if (matches(builtins[i].pattern, name))
			return builtins[i].dependence;
	}
	return is_immutable ? ON_NOTHING_ELSE : ON_UNKNOWN;
}

static void
inspect_current_setting(Inspection *inspection, List *args)
{
	Node *argument = args != NIL ? linitial(args) : NULL;
	char *name;

	if (argument == NULL || !IsA(argument, Const) || ((Const *) argument)->consttype != TEXTOID ||
		((Const *) argument)->constisnull)
		inspect_refuse(inspection, "calls current_setting() with a name that is not a constant",
					   "Write the name as a literal, or pass the value as an argument.");
	name = TextDatumGetCString(((Const *) argument)->constvalue);
	if (GetConfigOptionFlags(name, true) & GUC_SUPERUSER_ONLY)
		inspect_refuse(inspection, psprintf("reads the restricted setting \"%s\"", name),
					   "Pass the value as an argument.");
	inspection->read_settings = list_append_unique(inspection->read_settings, makeString(name));
	inspection->unstable_reads++;
}

/* A function like json_populate_record() fills its first argument, and the others their result. */
static void
inspect_filling(Inspection *inspection, List *args, Oid result)
{
	bool has_template = list_length(args) > 1;
	Oid filled = has_template ? exprType(linitial(args)) : result;

	if (!OidIsValid(filled) || (filled == RECORDOID && has_template))
		inspect_refuse(inspection, "fills a record whose columns are not declared",
					   "Cast the record to a row type.");
	inspect_reading(inspection, filled);
}

static void
note_identity(Inspection *inspection)
{
	inspect_note(inspection, "user %s", GetUserNameFromId(GetUserId(), false));
	inspect_note(inspection, "session user %s", GetUserNameFromId(GetSessionUserId(), false));
	inspect_note(inspection, "database %s", get_database_name(MyDatabaseId));
	inspection->unstable_reads++;
}

static void
note_search_path(Inspection *inspection)
{
	ListCell *cell;

	foreach(cell, fetch_search_path(true))
		inspect_note(inspection, "schema %s", get_namespace_name(lfirst_oid(cell)));
	inspect_note(inspection, "path %s", namespace_search_path);
	inspection->unstable_reads++;
}

static __attribute__((noreturn)) void
refuse_clock(const Inspection *inspection, const char *how)
{
	inspect_refuse(inspection, psprintf("reads the clock with %s", how),
				   "Pass the time as an argument, rounded to as much as may be shared.");
}

/* Inspects a call of a function in C that is not volatile.  The result type may be invalid. */
void
inspect_builtin(Inspection *inspection, HeapTuple function, List *args, Oid result)
{
	Oid oid = ((Form_pg_proc) GETSTRUCT(function))->oid;

	switch (dependence_of(function))
	{
		case ON_NOTHING_ELSE:
			break;
		case ON_CLOCK:
			refuse_clock(inspection, format_procedure(oid));
		case ON_UNKNOWN:
			inspect_refuse(
				inspection,
				psprintf("calls %s, whose result can change unseen", format_procedure(oid)),
				"Call that function outside, and pass its result as an argument.");
		case ON_OUTPUT:
			inspect_printing_all(inspection, args);
			break;
		case ON_INPUT:
			inspect_filling(inspection, args, result);
			break;
		case ON_LOCALE:
			inspect_use_setting(inspection, "lc_monetary");
			inspect_use_setting(inspection, "lc_numeric");
			inspect_use_setting(inspection, "lc_time");
			inspect_use_setting(inspection, "timezone_abbreviations");
			break;
		case ON_ZONE_NAMES:
			inspect_use_setting(inspection, "timezone_abbreviations");
			break;
		case ON_TEXT_SEARCH:
			inspect_use_setting(inspection, "default_text_search_config");
			inspect_note(inspection, "default configuration %u", getTSCurrentConfig(false));
			inspection->uses_text_search = true;
			break;
		case ON_SETTING:
			inspect_current_setting(inspection, args);
			break;
		case ON_IDENTITY:
			note_identity(inspection);
			break;
		case ON_SEARCH_PATH:
			note_search_path(inspection);
			break;
	}
}

/* Inspects CURRENT_USER, CURRENT_DATE or one of their kin. */
void
inspect_value_function(Inspection *inspection, const SQLValueFunction *node)
{
	if (node->op == SVFOP_CURRENT_SCHEMA)
		note_search_path(inspection);
	else if (node->type == NAMEOID)
		note_identity(inspection);
	else
		refuse_clock(inspection, "CURRENT_DATE, CURRENT_TIMESTAMP or the like");
}

/* The OIDs in a catalog whose first column is one, in ascending order. */
static List *
all_objects(Oid catalog, Oid index)
{
	Relation relation = table_open(catalog, AccessShareLock);
	SysScanDesc scan = systable_beginscan(relation, index, true, NULL, 0, NULL);
	List *objects = NIL;
	HeapTuple tuple;

	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
		objects = lappend_oid(objects, *(Oid *) GETSTRUCT(tuple));
	systable_endscan(scan);
	table_close(relation, AccessShareLock);
	return objects;
}

/* A query can choose its configuration as it runs, so all of them go into the notes. */
void
inspect_text_search(Inspection *inspection)
{
	ListCell *cell;

	foreach(cell, all_objects(TSConfigRelationId, TSConfigOidIndexId))
	{
		const TSConfigCacheEntry *configuration = lookup_ts_config_cache(lfirst_oid(cell));

		inspect_note(inspection, "configuration %u", lfirst_oid(cell));
		for (int token = 0; token < configuration->lenmap; token++)
		{
			for (int i = 0; i < configuration->map[token].len; i++)
				inspect_note(inspection, "%d %u", token, configuration->map[token].dictIds[i]);
		}
	}
	foreach(cell, all_objects(TSDictionaryRelationId, TSDictionaryOidIndexId))
	{
		HeapTuple tuple = SearchSysCache1(TSDICTOID, ObjectIdGetDatum(lfirst_oid(cell)));

		if (!HeapTupleIsValid(tuple))
			continue;
		inspect_note_row(inspection, tuple, false);
		ReleaseSysCache(tuple);
	}
}
