/*
 * install.h
 *		Creates, changes and drops the triggers of watched tables.
 *
 * All of it is done with SQL statements, as the current user.
 */
#ifndef PARTMAP_MEMO_INSTALL_H
#define PARTMAP_MEMO_INSTALL_H

#include "results/trigger.h"

/* The label of pm_watch, which no function can have. */
#define WATCH_LABEL ""

/* A table that is to be watched. */
typedef struct TableUse
{
	Oid table;
	bool with_children;
	bool certain;       /* a query names it, and not just a word in a text */
	List *column_lists; /* Lists of attribute names, as C strings */
	List *conditions;   /* String nodes that describe the rows that matter */
	bool any_change;
} TableUse;

extern void run_sql(const char *format, ...) pg_attribute_printf(1, 2);

extern bool install_can_watch(Oid relation);
extern List *install_index_lists(Oid oid);
extern List *install_members(Oid table, bool with_children);
extern bool install_is_watched(Oid table);
extern void install_require_watched(Oid table, const char *cure);

extern void install_triggers(const char *label, List *uses, bool only_these);
extern void install_remove_label(const char *label, Oid table);
extern void install_remove_unused(void);
extern void install_rename_column(Oid table, const char *old_name, const char *new_name);
extern void install_enable_always(Oid table);

#endif
