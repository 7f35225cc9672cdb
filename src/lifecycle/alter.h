/*
 * alter.h
 *		Follows this backend's ALTERs of maps.
 */
#ifndef PARTMAP_LIFECYCLE_ALTER_H
#define PARTMAP_LIFECYCLE_ALTER_H

extern void alter_watch(void);
extern bool alter_ran_here(Oid relation);
extern void alter_forget(Oid relation);

#endif
