/*
 * builtins.c
 *		What functions written in C read of their caller's session.
 *
 * The catalog cannot tell: to it, now() and session_user are both STABLE.  Settings that every
 * loader runs with a fixed value of are left out.
 */
#include "postgres.h"

#include "fetch/dependence/builtins.h"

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

static const Behaviour *
find(const Behaviour *table, size_t count, const char *name)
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
const Behaviour *
builtin_behaviour(const char *function)
{
	return find(functions, lengthof(functions), function);
}

/* For a function of an extension that is not IMMUTABLE, by its library's file.  Never NULL. */
const Behaviour *
library_behaviour(const char *path)
{
	const char *slash = last_dir_separator(path);

	return find(libraries, lengthof(libraries), slash != NULL ? slash + 1 : path);
}
