/*
 * install.h
 *		Creates, changes and drops the triggers of memoized functions.
 *
 * All of it is done with SQL statements, as the current user.
 */
#ifndef PARTMAP_MEMO_INSTALL_H
#define PARTMAP_MEMO_INSTALL_H

#include "inspect/pins.h"

extern void run_sql(const char *format, ...) pg_attribute_printf(1, 2);

extern void install_triggers(const char *label, List *reads);
extern void install_remove_unused(void);
extern void install_rename_column(Oid table, const char *old_name, const char *new_name);
extern void install_enable_always(Oid table);

#endif
