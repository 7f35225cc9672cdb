/*
 * fixed_settings.c
 *		The settings that every loader runs with, whoever calls it.
 */
#include "postgres.h"

#include "access/gin.h"
#include "miscadmin.h"
#include "parser/parse_expr.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/rls.h"
#include "utils/xml.h"

#include "fetch/fixed_settings.h"

/* Where there is a variable, it tells far sooner than a lookup by name that the value is right. */
typedef struct FixedSetting
{
	const char *name;
	const char *value;
	const int *number;
	const bool *flag;
	int wanted;
} FixedSetting;

/* What any role can set, changes the results of queries, and has a value that suits all servers. */
static const FixedSetting settings[] = {
	{.name = "search_path", .value = FIXED_SEARCH_PATH},
	{.name = "TimeZone", .value = "UTC"},
	{.name = "DateStyle", .value = "ISO, MDY"},
	{.name = "standard_conforming_strings", .value = "on"},
	{"IntervalStyle", "postgres", .number = &IntervalStyle, .wanted = INTSTYLE_POSTGRES},
	{"extra_float_digits", "1", .number = &extra_float_digits, .wanted = 1},
	{"bytea_output", "hex", .number = &bytea_output, .wanted = BYTEA_OUTPUT_HEX},
	{"xmlbinary", "base64", .number = &xmlbinary, .wanted = XMLBINARY_BASE64},
	{"xmloption", "content", .number = &xmloption, .wanted = XMLOPTION_CONTENT},
	{"gin_fuzzy_search_limit", "0", .number = &GinFuzzySearchLimit, .wanted = 0},
	{"array_nulls", "on", .flag = &Array_nulls, .wanted = true},
	{"quote_all_identifiers", "off", .flag = &quote_all_identifiers, .wanted = false},
	{"transform_null_equals", "off", .flag = &Transform_null_equals, .wanted = false},
	{"row_security", "on", .flag = &row_security, .wanted = true},
};

static bool
has_value(const FixedSetting *setting)
{
	if (setting->number != NULL)
		return *setting->number == setting->wanted;
	if (setting->flag != NULL)
		return *setting->flag == setting->wanted;
	return strcmp(GetConfigOption(setting->name, false, false), setting->value) == 0;
}

/* Gives the settings their values until the caller ends the current GUC nest level. */
void
fixed_settings_apply(void)
{
	for (size_t i = 0; i < lengthof(settings); i++)
	{
		if (!has_value(&settings[i]))
			(void) set_config_option(settings[i].name, settings[i].value, PGC_USERSET,
									 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	}
}

/* A new list of their names. */
List *
fixed_settings_names(void)
{
	List *names = NIL;

	for (size_t i = 0; i < lengthof(settings); i++)
		names = lappend(names, unconstify(char *, settings[i].name));
	return names;
}
