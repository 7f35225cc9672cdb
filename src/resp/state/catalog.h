/*
 * catalog.h
 *		A worker's copy of the catalog: the roles that may log in, and what each may do.
 */
#ifndef PARTMAP_RESP_STATE_CATALOG_H
#define PARTMAP_RESP_STATE_CATALOG_H

#include "nodes/parsenodes.h"

#include "resp/state/config.h"
#include "resp/wire/slice.h"

typedef struct Role
{
	char name[NAMEDATALEN];
	Oid oid;
	const char *refusal; /* why it may not be connected, for the log; or NULL */

	/* These keep out new connections only.  A limit of -1 is none. */
	bool database_is_closed;
	int database_limit;
	int own_limit;

	AclMode granted[RESP_MAX_DATABASES];
} Role;

/* Goes up whenever the Roles are replaced, which ends the life of the old ones. */
extern uint64 roles_generation;

/* The catalog has changed and cannot be read just now, so no privilege can be trusted. */
extern bool catalog_is_unread;

extern void catalog_watch(void);
extern void catalog_invalidate(void);
extern void catalog_follow(void);

extern const Role *role_named(Slice name);
extern const Role *role_admitted(Oid oid);

#endif
