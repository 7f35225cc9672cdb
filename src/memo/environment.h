/*
 * environment.h
 *		The state of a connection that can change what a function means, and changes to the catalog.
 */
#ifndef PARTMAP_MEMO_ENVIRONMENT_H
#define PARTMAP_MEMO_ENVIRONMENT_H

#include "pgtime.h"

#include "inspect/inspection.h"

/* The settings that are cheap enough to compare at every call.  It has no padding. */
typedef struct Settings
{
	pg_tz *time_zone;
	int date_style;
	int date_order;
	int interval_style;
	int extra_float_digits;
	int bytea_output;
	int xml_binary;
	int xml_option;
	int gin_fuzzy_search_limit;
	int backslash_quote;
	int standard_conforming_strings;
	int transform_null_equals;
	int array_nulls;
	int quote_all_identifiers;
	int row_security;
} Settings;

/* A setting that only some functions depend on. */
typedef struct NamedSetting
{
	char *name;
	char *value;
} NamedSetting;

typedef struct Environment
{
	Oid role;
	int security_context; /* can switch FORCE ROW LEVEL SECURITY off, or forbid a SET clause */
	Oid session_role;
	Oid collation; /* of the call's arguments */
	Settings settings;
	void *schemas;     /* those that search_path gives this role */
	char *search_path; /* as written: it can give the owner of a SECURITY DEFINER function others */
	List *named;       /* of NamedSettings */
} Environment;

extern void environment_capture(Environment *environment, Oid collation);
extern void environment_add_setting(Environment *environment, const char *name);
extern bool environment_is_current(Environment *environment, Oid collation);
extern void environment_renew_plans(bool catalog_changed);

/* The number of invalidation messages that this backend has taken note of. */
extern uint64 catalog_changes;

/* Changes whenever this backend releases locks: at the end of a transaction or a rollback. */
extern uint64 lock_epoch;

extern void environment_watch(void);
extern bool catalog_has_changed(uint64 since, const Watch *watches, int count);

#endif
