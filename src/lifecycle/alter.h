/*
 * alter.h
 *		Follows the DDL that this backend runs on maps.
 */
#ifndef PARTMAP_LIFECYCLE_ALTER_H
#define PARTMAP_LIFECYCLE_ALTER_H

#include "catalog/objectaccess.h"

extern void alter_note_access(ObjectAccessType access, Oid catalog, Oid object, int column);
extern bool alter_ran_here(Oid relation);
extern void alter_forget(Oid relation);

extern void alter_expect(void);
extern bool alter_left_file(Oid relation);
extern void alter_prepare_commit(bool two_phase);
extern void alter_end_transaction(bool committed);
extern void alter_reclaim_files(void);

#endif
