/*
 * open.h
 *		Opens a map for a call from SQL.
 */
#ifndef PARTMAP_MAP_OPEN_H
#define PARTMAP_MAP_OPEN_H

#include "catalog/privileges.h"

extern Map *map_open(Oid relation, AclMode needs);
extern Map *map_open_even_sealed(Oid relation, AclMode needs);

#endif
