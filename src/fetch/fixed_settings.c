/*
 * fixed_settings.c
 *		The settings that every loader runs with, whoever calls it.
 */
#include "postgres.h"

#include "access/gin.h"
#include "catalog/namespace.h"
#include "miscadmin.h"
#include "parser/parse_expr.h"
#include "pgtime.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/rls.h"
#include "utils/xml.h"

#include "fetch/fixed_settings.h"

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
void
fixed_settings_apply(void)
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

/* A new list of their names. */
List *
fixed_settings_names(void)
{
	FixedSettings settings = inspect_settings();
	List *names = NIL;

	for (size_t i = 0; i < lengthof(settings.each); i++)
		names = lappend(names, unconstify(char *, settings.each[i].name));
	return names;
}
