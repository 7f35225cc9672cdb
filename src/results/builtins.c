/*
 * builtins.c
 *		What a call of a function can depend on.
 *
 * Only a superuser can create a function in C, so IMMUTABLE is believed.  STABLE says too little:
 * now() and to_json() are both stable.  So any other must be listed here, by its name in C.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_language.h"
#include "utils/builtins.h"

#include "compat.h"
#include "results/builtins.h"
#include "results/catalog_state.h"

/* Each name stands between spaces. */
static const struct
{
	int behaviour;
	const char *names;
} builtins[] = {
	{0,
	 /* Dates and times, by TimeZone and DateStyle. */
	 " date_cmp_timestamptz date_eq_timestamptz date_ge_timestamptz date_gt_timestamptz"
	 " date_le_timestamptz date_lt_timestamptz date_ne_timestamptz date_timestamptz date_out"
	 " timestamp_cmp_timestamptz timestamp_eq_timestamptz timestamp_ge_timestamptz"
	 " timestamp_gt_timestamptz timestamp_le_timestamptz timestamp_lt_timestamptz"
	 " timestamp_ne_timestamptz timestamp_timestamptz timestamp_at_local timestamp_out"
	 " timestamptz_cmp_date timestamptz_eq_date timestamptz_ge_date timestamptz_gt_date"
	 " timestamptz_le_date timestamptz_lt_date timestamptz_ne_date timestamptz_date"
	 " timestamptz_cmp_timestamp timestamptz_eq_timestamp timestamptz_ge_timestamp"
	 " timestamptz_gt_timestamp timestamptz_le_timestamp timestamptz_lt_timestamp"
	 " timestamptz_ne_timestamp timestamptz_timestamp timestamptz_at_local timestamptz_out"
	 " timestamptz_mi_interval timestamptz_pl_interval timestamptz_part timestamptz_time"
	 " timestamptz_timetz timestamptz_trunc timestamptz_trunc_zone extract_timestamptz"
	 " generate_series_timestamptz in_range_timestamptz_interval make_timestamptz"
	 " make_timestamptz_at_timezone interval_in interval_out"
	 /* Formats and money, by the locale. */
	 " float4_to_char float8_to_char int4_to_char int8_to_char numeric_to_char interval_to_char"
	 " timestamp_to_char timestamptz_to_char numeric_to_number to_date to_timestamp"
	 " cash_in cash_out cash_numeric int4_cash int8_cash numeric_cash"
	 /* Text search. */
	 " to_tsvector"
	 " json_to_tsvector jsonb_to_tsvector json_string_to_tsvector jsonb_string_to_tsvector"
	 " ts_headline ts_headline_opt ts_headline_json ts_headline_json_opt ts_headline_jsonb"
	 " ts_headline_jsonb_opt ts_match_tq get_current_ts_config"
	 /* The rest. */
	 " enum_in enum_out enum_first enum_last enum_range_all enum_range_bounds pg_typeof"
	 " pg_convert pg_convert_from pg_convert_to length_in_encoding getdatabaseencoding"
	 " pg_client_encoding textsend texttoxml xml_in xml_is_well_formed pgsql_version"
	 " json_build_array_noargs json_build_object_noargs jsonb_build_array_noargs"
	 " jsonb_build_object_noargs jsonb_agg_finalfn jsonb_object_agg_finalfn"
	 " current_user current_database current_schema "},
	{MAY_NOTIFY, " to_tsquery plainto_tsquery phraseto_tsquery websearch_to_tsquery ts_match_tt"
				 " to_tsquery_byid plainto_tsquery_byid phraseto_tsquery_byid "
				 "websearch_to_tsquery_byid tsqueryin "},
	{READS_CLOCK, " now statement_timestamp clock_timestamp timeofday date_in time_in timetz_in"
				  " timestamp_in timestamptz_in time_timetz timetz_zone timetz_at_local "},
	{READS_SETTING, " show_config_by_name show_config_by_name_missing_ok "},
	{READS_SESSION_USER, " session_user "},
	{PRINTS_ARGUMENTS,
	 " to_json to_jsonb array_to_json array_to_json_pretty row_to_json row_to_json_pretty"
	 " json_build_array json_build_object jsonb_build_array jsonb_build_object json_agg_transfn"
	 " json_agg_strict_transfn jsonb_agg_transfn jsonb_agg_strict_transfn json_object_agg_transfn"
	 " json_object_agg_strict_transfn json_object_agg_unique_transfn"
	 " json_object_agg_unique_strict_transfn jsonb_object_agg_transfn"
	 " jsonb_object_agg_strict_transfn jsonb_object_agg_unique_transfn"
	 " jsonb_object_agg_unique_strict_transfn array_to_text array_to_text_null text_concat"
	 " text_concat_ws text_format text_format_nv "},
	{FILLS_ROW,
	 " json_populate_record json_populate_recordset json_to_record json_to_recordset"
	 " jsonb_populate_record jsonb_populate_recordset jsonb_to_record jsonb_to_recordset "},
	{USES_SEQUENCE,
	 " nextval_oid currval_oid setval_oid setval3_oid lastval pg_sequence_last_value "},

	/* These are declared immutable, but read the catalog. */
	{DOES_UNKNOWN, " pg_partition_root satisfies_hash_partition "},
};

static struct
{
	Oid function;
	int behaviour;
	uint64 generation;
} known[512];

/* Whether reading the text as a date or time, or as a value made of them, may use the clock. */
bool
text_may_mean_now(const char *text)
{
	static const char *const words[] = {"now", "today", "tomorrow", "yesterday"};
	char *plain = palloc(strlen(text) + 1);
	char *end = plain;

	for (; *text != '\0'; text++)
	{
		if (*text != '\\' && *text != '"')
			*end++ = (char) pg_ascii_tolower((unsigned char) *text);
	}
	*end = '\0';

	for (size_t i = 0; i < lengthof(words); i++)
	{
		if (strstr(plain, words[i]) != NULL)
			return true;
	}
	return false;
}

static char *
text_column(HeapTuple function, AttrNumber column)
{
	bool is_null;
	Datum value = SysCacheGetAttr(PROCOID, function, column, &is_null);

	return is_null ? "" : TextDatumGetCString(value);
}

static int
behaviour_in_c(HeapTuple function)
{
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(function);
	char *name = psprintf(" %s ", text_column(function, Anum_pg_proc_prosrc));

	for (size_t i = 0; form->prolang == INTERNALlanguageId && i < lengthof(builtins); i++)
	{
		if (strstr(builtins[i].names, name) != NULL)
			return builtins[i].behaviour;
	}
	if (form->provolatile == PROVOLATILE_IMMUTABLE)
		return form->oid >= FirstNormalObjectId ? MAY_NOTIFY : 0;
	return strstr(text_column(function, Anum_pg_proc_probin), "partmap") ? USES_MAP : DOES_UNKNOWN;
}

/* An aggregate's first state is read from text at each run. */
static bool
starts_from_now(HeapTuple aggregate, AttrNumber column)
{
	bool is_null;
	Datum state = SysCacheGetAttr(AGGFNOID, aggregate, column, &is_null);

	return !is_null && text_may_mean_now(TextDatumGetCString(state));
}

static int
behaviour_of_aggregate(Oid aggregate)
{
	HeapTuple tuple = SearchSysCacheCopy1(AGGFNOID, ObjectIdGetDatum(aggregate));
	Form_pg_aggregate form;
	int behaviour = 0;

	if (!HeapTupleIsValid(tuple))
		return DOES_UNKNOWN;
	form = (Form_pg_aggregate) GETSTRUCT(tuple);
	{
		const Oid parts[] = {form->aggtransfn,  form->aggfinalfn,    form->aggcombinefn,
							 form->aggserialfn, form->aggdeserialfn, form->aggmtransfn,
							 form->aggmfinalfn, form->aggminvtransfn};

		for (size_t i = 0; i < lengthof(parts); i++)
			behaviour |= OidIsValid(parts[i]) ? function_behaviour(parts[i]) : 0;
	}

	if (starts_from_now(tuple, Anum_pg_aggregate_agginitval) ||
		starts_from_now(tuple, Anum_pg_aggregate_aggminitval))
		behaviour |= READS_CLOCK;

	/* These two go by arguments, which are not the aggregate's. */
	return behaviour & (READS_SETTING | FILLS_ROW) ? DOES_UNKNOWN : behaviour;
}

/* Whether the recorder sees what code in this language does.  Goes by the handler's code, since a
 * language can be renamed. */
bool
language_is_recorded(Oid language)
{
	HeapTuple tuple = SearchSysCacheCopy1(LANGOID, ObjectIdGetDatum(language));
	char *module;
	char *symbol;

	if (!HeapTupleIsValid(tuple) ||
		!OidIsValid(((Form_pg_language) GETSTRUCT(tuple))->lanplcallfoid))
		return language == SQLlanguageId;
	fmgr_symbol(((Form_pg_language) GETSTRUCT(tuple))->lanplcallfoid, &module, &symbol);
	return symbol != NULL && (strcmp(symbol, "plpgsql_call_handler") == 0 ||
							  strcmp(symbol, "partmap_memo_call") == 0);
}

static int
find_behaviour(Oid function)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
	Form_pg_proc form;

	if (!HeapTupleIsValid(tuple))
		return DOES_UNKNOWN;
	form = (Form_pg_proc) GETSTRUCT(tuple);
	if (form->prokind == PROKIND_AGGREGATE)
		return behaviour_of_aggregate(function);
	if (form->prolang == INTERNALlanguageId || form->prolang == ClanguageId)
		return behaviour_in_c(tuple);
	return language_is_recorded(form->prolang) ? RUNS_CODE : DOES_UNKNOWN;
}

/* The Behaviour flags of a function or an aggregate. */
int
function_behaviour(Oid function)
{
	uint64 generation = catalog_state.generation;
	size_t place = function % lengthof(known);

	if (unlikely(known[place].function != function || known[place].generation != generation))
	{
		int behaviour = find_behaviour(function);

		known[place].function = function;
		known[place].behaviour = behaviour;
		known[place].generation = generation;
	}
	return known[place].behaviour;
}
