/*
 * template_key.h
 *		Makes the key that a template gives for a row.
 */
#ifndef PARTMAP_FETCH_TEMPLATE_KEY_H
#define PARTMAP_FETCH_TEMPLATE_KEY_H

#include "access/htup.h"
#include "lib/stringinfo.h"
#include "nodes/pg_list.h"
#include "utils/relcache.h"

extern List *template_bind(const char *template, Relation table);
extern bool template_key(const List *parts, Relation table, HeapTuple row, StringInfo key);

#endif
