/*
 * roles.h
 *		The roles that may log in, and what each may do.
 */
#ifndef PARTMAP_RESP_STATE_ROLES_H
#define PARTMAP_RESP_STATE_ROLES_H

#include "nodes/parsenodes.h"

#include "resp/state/settings.h"
#include "resp/wire/slice.h"

typedef struct Role
{
	char name[NAMEDATALEN];
	Oid oid;
	const char *refusal; /* why it may not be connected, for the log; or NULL */
	AclMode granted[RESP_MAX_DATABASES];
} Role;

/* Goes up whenever the Roles are replaced, which ends the life of the old ones. */
extern uint64 roles_generation;

extern void roles_refresh(void *unused);
extern const Role *role_named(Slice name);
extern const Role *role_admitted(Oid oid);

#endif
