/*
 * alter.h
 *		Follows this backend's ALTERs of maps.
 */
#ifndef PARTMAP_LIFECYCLE_ALTER_H
#define PARTMAP_LIFECYCLE_ALTER_H

#include "catalog/objectaccess.h"

extern void alter_note_access(ObjectAccessType access, Oid catalog, Oid object, int column);
extern bool alter_ran_here(Oid relation);
extern void alter_forget(Oid relation);

#endif
