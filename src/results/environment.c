/*
 * environment.c
 *		The state of a connection that can change a result.
 *
 * What shapes results unasked, like the role or TimeZone, is in a fingerprint that begins every
 * key.  What a run asks for, like current_setting(), is an input, and only in the keys of such
 *runs.
 */
#include "postgres.h"

#include "access/gin.h"
#include "access/xact.h"
#include "common/cryptohash.h"
#include "common/hashfn.h"
#include "mb/pg_wchar.h"
#include "parser/parse_expr.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/plancache.h"
#include "utils/rls.h"
#include "utils/timestamp.h"
#include "utils/xml.h"

#include "compat.h"
#include "results/catalog_state.h"
#include "results/environment.h"

/* The settings that shape values as they are read and printed.  They are compared as bytes. */
typedef struct Settings
{
	pg_tz *time_zone;
	int numbers[14];
} Settings;

typedef struct Caller
{
	uint64 catalog;
	Oid role;
	int security_context;
	int64 row_security;
} Caller;

static const char *const string_names[] = {"default_text_search_config", "lc_monetary",
										   "lc_numeric", "lc_time", "timezone_abbreviations"};

/* The settings as they were last found, and a digest of them. */
static struct
{
	Settings settings;
	char **variables[lengthof(string_names)];
	char *strings[lengthof(string_names)];
	uint8 digest[DIGEST_BYTES];
} shape;

static struct
{
	bool valid;
	Caller caller;
	char *search_path;
	uint8 digest[DIGEST_BYTES];
} fingerprint;

/* What this backend's plans were made under, since they were last renewed. */
static struct
{
	uint64 renewals;
	uint32 shape;
	Oid role;     /* the one that SET ROLE chose; invalid if there have been several */
	bool tainted; /* some were made under other settings, or froze the clock */
} plans;

/* Computes the SHA-256 digest of some bytes. */
void
digest_of(const char *data, Size size, uint8 digest[DIGEST_BYTES])
{
	pg_cryptohash_ctx *hash = pg_cryptohash_create(PG_SHA256);

	if (pg_cryptohash_init(hash) < 0 ||
		pg_cryptohash_update(hash, (const uint8 *) data, size) < 0 ||
		pg_cryptohash_final(hash, digest, DIGEST_BYTES) < 0)
		elog(ERROR, "could not compute a digest: %s", pg_cryptohash_error(hash));
	pg_cryptohash_free(hash);
}

static inline Settings
current_settings(void)
{
	return (Settings){session_timezone,
					  {DateStyle, DateOrder, IntervalStyle, extra_float_digits, bytea_output,
					   xmlbinary, xmloption, GinFuzzySearchLimit, backslash_quote,
					   compat_standard_strings(), Transform_null_equals, Array_nulls,
					   quote_all_identifiers, pg_get_client_encoding()}};
}

static inline const char *
string_setting(size_t number)
{
	return *shape.variables[number] != NULL ? *shape.variables[number] : "";
}

static void
replace_string(char **variable, const char *value)
{
	char *copy = MemoryContextStrdup(TopMemoryContext, value);

	if (*variable != NULL)
		pfree(*variable);
	*variable = copy;
}

/* With its terminator, so that no two series of strings give the same bytes. */
static void
append_string(StringInfo buffer, const char *string)
{
	appendBinaryStringInfo(buffer, string, (int) strlen(string) + 1);
}

static pg_noinline void
take_shape(Settings settings)
{
	StringInfoData all;

	shape.settings.time_zone = NULL;
	fingerprint.valid = false;
	initStringInfo(&all);
	appendBinaryStringInfo(&all, (const char *) settings.numbers, sizeof(settings.numbers));
	append_string(&all, pg_get_timezone_name(settings.time_zone));
	for (size_t i = 0; i < lengthof(string_names); i++)
	{
		if (shape.variables[i] == NULL)
			shape.variables[i] = compat_string_variable(compat_find_setting(string_names[i]));
		replace_string(&shape.strings[i], string_setting(i));
		append_string(&all, shape.strings[i]);
	}
	digest_of(all.data, all.len, shape.digest);
	pfree(all.data);
	shape.settings = settings;
}

static inline void
refresh_shape(void)
{
	Settings now = current_settings();
	bool same = memcmp(&now, &shape.settings, sizeof(now)) == 0;

	for (size_t i = 0; same && i < lengthof(string_names); i++)
		same = strcmp(shape.strings[i], string_setting(i)) == 0;
	if (unlikely(!same))
		take_shape(now);
}

static pg_noinline void
take_fingerprint(Caller caller)
{
	StringInfoData all;

	fingerprint.valid = false;
	replace_string(&fingerprint.search_path, namespace_search_path);
	initStringInfo(&all);
	appendBinaryStringInfo(&all, (const char *) &caller, sizeof(caller));
	appendBinaryStringInfo(&all, (const char *) shape.digest, sizeof(shape.digest));
	append_string(&all, namespace_search_path);
	digest_of(all.data, all.len, fingerprint.digest);
	pfree(all.data);
	fingerprint.caller = caller;
	fingerprint.valid = true;
}

/*
 * FINGERPRINT_BYTES that stand for the catalog, the role and the settings.  Two callers with one
 * fingerprint have the same privileges, and find the same objects by the same names.
 */
const uint8 *
environment_fingerprint(void)
{
	Caller caller = {.catalog = catalog_state.digest, .row_security = row_security};

	GetUserIdAndSecContext(&caller.role, &caller.security_context);
	refresh_shape();
	if (unlikely(!fingerprint.valid || memcmp(&caller, &fingerprint.caller, sizeof(caller)) != 0 ||
				 strcmp(fingerprint.search_path, namespace_search_path) != 0))
		take_fingerprint(caller);
	return fingerprint.digest;
}

/* A hash, in this backend, of all that the constants and the names in a new plan depend on. */
uint32
environment_shape(void)
{
	uint32 hash;

	refresh_shape();
	memcpy(&hash, shape.digest, sizeof(hash));
	return hash_combine(hash, (uint32) catalog_state.generation);
}

/*
 * Whether a function with this text, which may be NULL, could have read its strings under another
 * standard_conforming_strings.  It keeps them whatever is renewed.  Call this for every query.
 */
bool
environment_doubts_strings(const char *source)
{
	static bool has_been_off;

	has_been_off |= !compat_standard_strings();
	return has_been_off && source != NULL && strchr(source, '\\') != NULL;
}

static void
append_setting(StringInfo key, const char *name)
{
	const char *value = GetConfigOption(name, true, false);

	appendStringInfoChar(key, value != NULL ? '=' : '-');
	append_string(key, value != NULL ? value : "");
}

static void
append_all_settings(StringInfo key)
{
	int count;
	struct config_generic **settings = compat_all_settings(&count);

	for (int i = 0; i < count; i++)
	{
		append_string(key, settings[i]->name);
		append_setting(key, settings[i]->name);
	}
}

static void
append_date(StringInfo key, const char *zone)
{
	struct pg_tm date = {0};
	fsec_t fraction;

	(void) timestamp2tm(GetCurrentTransactionStartTimestamp(), &(int){0}, &date, &fraction, NULL,
						pg_tzset(zone));
	appendStringInfo(key, "%d-%d-%d;", date.tm_year, date.tm_mon, date.tm_mday);
}

/* Adds an input's name and its present value to a key. */
void
environment_append_input(StringInfo key, const char *input)
{
	append_string(key, input);
	if (input[0] == INPUT_SETTING)
		append_setting(key, input + 1);
	else if (input[0] == INPUT_ALL_SETTINGS)
		append_all_settings(key);
	else if (input[0] == INPUT_DATE)
		append_date(key, input + 1);
	else
		appendStringInfo(key, "%u;", GetSessionUserId());
}

/*
 * Call this before a recorded run calls a function.  The plans that functions keep outlive the
 * settings that their constants were made with, and the creation of an object that hides one which
 * they name.  What such a plan returns must not reach other connections, so all plans are dropped
 * if there may be one.  A plan also keeps the right to use a schema, which matters "for_functions",
 * as a hit does not parse their bodies.  Returns how often plans have been dropped.
 */
uint64
plans_renew(bool for_functions)
{
	uint32 now = environment_shape();

	if (plans.renewals == 0 || plans.tainted || plans.shape != now ||
		(for_functions && plans.role != GetOuterUserId()))
	{
		ResetPlanCache();
		plans.renewals++;
		plans.shape = now;
		plans.role = GetOuterUserId();
		plans.tainted = false;
	}
	return plans.renewals;
}

/* Until the first renewal there is no need to call the two below. */
bool
plans_are_tracked(void)
{
	return plans.renewals != 0;
}

/* A query is being parsed or planned. */
void
plans_note_making(void)
{
	plans.tainted |= environment_shape() != plans.shape;
	if (plans.role != GetOuterUserId())
		plans.role = InvalidOid;
}

/* A query in a function has a literal such as 'now', which only a run that parses it can judge. */
void
plans_note_unfit(void)
{
	plans.tainted = true;
}
