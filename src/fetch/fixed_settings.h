/*
 * fixed_settings.h
 *		The settings that every loader runs with, whoever calls it.
 */
#ifndef PARTMAP_FETCH_FIXED_SETTINGS_H
#define PARTMAP_FETCH_FIXED_SETTINGS_H

#include "nodes/pg_list.h"

#define FIXED_SEARCH_PATH "pg_catalog, pg_temp"

extern void fixed_settings_apply(void);
extern List *fixed_settings_names(void);

#endif
