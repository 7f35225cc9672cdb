/*
 * privileges.h
 *		Checks a role's privileges on a map.
 */
#ifndef PARTMAP_CATALOG_PRIVILEGES_H
#define PARTMAP_CATALOG_PRIVILEGES_H

#include "catalog/handle.h"

/* A privilege beside PostgreSQL's ACL_SELECT and its kin, in a bit that tables do not use. */
#define ACL_MAP_OWNER ACL_CONNECT

extern void map_require(Map *map, Oid role, AclMode needs);

#endif
