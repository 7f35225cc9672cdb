/*
 * environment.c
 *		The state of a connection that can change what a function means, and changes to the catalog.
 */
#include "postgres.h"

#include "access/gin.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "optimizer/planner.h"
#include "parser/analyze.h"
#include "parser/parse_expr.h"
#include "parser/parser.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/plancache.h"
#include "utils/rls.h"
#include "utils/syscache.h"
#include "utils/xml.h"

#include "compat.h"
#include "memo/environment.h"

StaticAssertDecl(sizeof(Settings) == offsetof(Settings, row_security) + sizeof(int),
				 "Settings are compared as bytes");

/* A backend that has missed more messages than this takes everything to have changed. */
#define LOGGED_CHANGES 512

uint64 catalog_changes;
uint64 lock_epoch = 1;

static Watch change_log[LOGGED_CHANGES];

/* Temporary tables keep these caches busy, so their entries are watched one by one. */
static const int busy_caches[] = {RELNAMENSP, TYPEOID, TYPENAMENSP};

static const int quiet_caches[] = {AGGFNOID, AMOPOPID,         AMPROCNUM,   AUTHMEMROLEMEM,
								   AUTHOID,  CASTSOURCETARGET, CLAOID,      COLLOID,
								   ENUMOID,  NAMESPACEOID,     DATABASEOID, OPEROID,
								   PROCOID,  TSCONFIGMAP,      TSCONFIGOID, TSDICTOID};

/* The settings beside Settings that a literal or a constant expression can depend on. */
static const char *const plan_settings[] = {"default_text_search_config", "lc_monetary",
											"lc_numeric", "lc_time", "timezone_abbreviations"};

/* The settings under which this backend has parsed and planned since its plans were renewed. */
static struct
{
	bool tracked;
	bool mixed; /* there have been others too */
	Settings settings;
	char *values[lengthof(plan_settings)];
} parsed_under;

static post_parse_analyze_hook_type next_parse_hook;
static create_upper_paths_hook_type next_planning_hook;

static inline Settings
current_settings(void)
{
	return (Settings){.time_zone = session_timezone,
					  .date_style = DateStyle,
					  .date_order = DateOrder,
					  .interval_style = IntervalStyle,
					  .extra_float_digits = extra_float_digits,
					  .bytea_output = bytea_output,
					  .xml_binary = xmlbinary,
					  .xml_option = xmloption,
					  .gin_fuzzy_search_limit = GinFuzzySearchLimit,
					  .backslash_quote = backslash_quote,
					  .standard_conforming_strings = compat_standard_strings(),
					  .transform_null_equals = Transform_null_equals,
					  .array_nulls = Array_nulls,
					  .quote_all_identifiers = quote_all_identifiers,
					  .row_security = row_security};
}

static inline bool
settings_are_current(const Settings *settings)
{
	Settings now = current_settings();

	return memcmp(settings, &now, sizeof(Settings)) == 0;
}

/* Notes the present environment, in the current memory context. */
void
environment_capture(Environment *environment, Oid collation)
{
	*environment = (Environment){.session_role = GetSessionUserId(),
								 .collation = collation,
								 .settings = current_settings(),
								 .schemas = compat_copy_search_path(),
								 .search_path = pstrdup(namespace_search_path)};
	GetUserIdAndSecContext(&environment->role, &environment->security_context);
}

/* Adds the present value of a built-in setting, in the current memory context. */
void
environment_add_setting(Environment *environment, const char *name)
{
	NamedSetting *setting = palloc(sizeof(NamedSetting));

	*setting = (NamedSetting){pstrdup(name), pstrdup(GetConfigOption(name, false, false))};
	environment->named = lappend(environment->named, setting);
}

/* Whether a call with this collation would now run in that environment. */
bool
environment_is_current(Environment *environment, Oid collation)
{
	Oid role;
	int security_context;
	ListCell *cell;

	GetUserIdAndSecContext(&role, &security_context);
	if (environment->role != role || environment->security_context != security_context ||
		environment->session_role != GetSessionUserId() || environment->collation != collation ||
		!settings_are_current(&environment->settings) ||
		strcmp(environment->search_path, namespace_search_path) != 0)
		return false;
	foreach(cell, environment->named)
	{
		const NamedSetting *setting = lfirst(cell);

		if (strcmp(setting->value, GetConfigOption(setting->name, false, false)) != 0)
			return false;
	}
	return compat_search_path_is_current(environment->schemas);
}

static const char *
plan_setting(size_t number)
{
	const char *value = GetConfigOption(plan_settings[number], false, false);

	return value != NULL ? value : "";
}

static bool
parsing_is_as_before(void)
{
	bool same = !parsed_under.mixed && settings_are_current(&parsed_under.settings);

	for (size_t i = 0; same && i < lengthof(plan_settings); i++)
		same = strcmp(parsed_under.values[i], plan_setting(i)) == 0;
	return same;
}

/* A query can be planned long after it was parsed, and the planner runs IMMUTABLE functions. */
static void
after_planning(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output,
			   void *extra)
{
	if (next_planning_hook != NULL)
		next_planning_hook(root, stage, input, output, extra);
	parsed_under.mixed = !parsing_is_as_before();
}

static void
after_parsing(ParseState *state, Query *query, CompatJumbleState *jumble)
{
	if (next_parse_hook != NULL)
		next_parse_hook(state, query, jumble);
	parsed_under.mixed = !parsing_is_as_before();
}

static void
replace_string(char **variable, const char *value)
{
	char *copy = MemoryContextStrdup(TopMemoryContext, value);

	if (*variable != NULL)
		pfree(*variable);
	*variable = copy;
}

/*
 * Call this before a run whose result may be stored.  Where PostgreSQL keeps the plans of SQL
 * functions between statements, a plan outlives a change of the settings that its constants were
 * made with, and the creation of an object that hides one which it names.  What such a plan returns
 * must not reach other connections, so all plans are dropped if there may be one.
 */
void
environment_renew_plans(bool catalog_changed)
{
	if (!COMPAT_KEEPS_SQL_FUNCTION_PLANS ||
		(parsed_under.tracked && !catalog_changed && parsing_is_as_before()))
		return;

	ResetPlanCache();
	parsed_under.settings = current_settings();
	for (size_t i = 0; i < lengthof(plan_settings); i++)
		replace_string(&parsed_under.values[i], plan_setting(i));
	parsed_under.mixed = false;
	if (!parsed_under.tracked)
	{
		next_parse_hook = post_parse_analyze_hook;
		post_parse_analyze_hook = after_parsing;
		next_planning_hook = create_upper_paths_hook;
		create_upper_paths_hook = after_planning;
		parsed_under.tracked = true;
	}
}

static void
log_change(int cache, uint32 key)
{
	/* A key of 0 stands for all entries. */
	change_log[catalog_changes++ % LOGGED_CHANGES] =
		(Watch){key != 0 ? cache : WATCH_ANYTHING, key};
}

static void
on_relation_change(Datum arg, Oid relation)
{
	log_change(WATCH_RELATION, relation);
}

static void
on_cache_change(Datum is_busy, CompatCacheId cache, uint32 hash)
{
	log_change(DatumGetBool(is_busy) ? (int) cache : WATCH_ANYTHING, hash);
}

static void
on_transaction(XactEvent event, void *arg)
{
	lock_epoch++;
}

static void
on_subtransaction(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *arg)
{
	if (event == SUBXACT_EVENT_ABORT_SUB)
		lock_epoch++;
}

/* Starts to keep catalog_changes and lock_epoch, unless that has been done. */
void
environment_watch(void)
{
	static bool watching;

	if (watching)
		return;
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
	CacheRegisterRelcacheCallback(on_relation_change, 0);
	for (size_t i = 0; i < lengthof(busy_caches); i++)
		CacheRegisterSyscacheCallback(busy_caches[i], on_cache_change, BoolGetDatum(true));
	for (size_t i = 0; i < lengthof(quiet_caches); i++)
		CacheRegisterSyscacheCallback(quiet_caches[i], on_cache_change, BoolGetDatum(false));
	watching = true;
}

/*
 * Whether, since catalog_changes had the given value, one of the watched entries may have changed,
 * or anything that is not watched entry by entry.
 */
bool
catalog_has_changed(uint64 since, const Watch *watches, int count)
{
	if (catalog_changes - since > LOGGED_CHANGES)
		return true;
	for (; since < catalog_changes; since++)
	{
		Watch change = change_log[since % LOGGED_CHANGES];

		if (change.cache == WATCH_ANYTHING)
			return true;
		for (int i = 0; i < count; i++)
		{
			if (watches[i].cache == WATCH_ANYTHING ||
				(watches[i].key == change.key && watches[i].cache == change.cache))
				return true;
		}
	}
	return false;
}
