/*
 * fdw.h
 *		The foreign data wrapper, which makes a map a table.
 *
 * Words that its files share:
 *
 * lookup		A scan that reads only the keys that a condition names.
 * full scan	A scan that lists every key.
 * target		A map that a statement writes to.  A target scan finds the rows for an UPDATE or
 *				a DELETE.
 * journal		What a statement remembers of its own writes, to hide them from its scans.
 *
 * PostgreSQL has checked a statement's privileges before it calls the wrapper, and for the right
 * role even through a view.  So the wrapper opens maps without asking for any.
 */
#ifndef PARTMAP_FDW_FDW_H
#define PARTMAP_FDW_FDW_H

#include "foreign/fdwapi.h"

/* Each sets the callbacks that its file has. */
extern void fdw_plan_callbacks(FdwRoutine *routine);
extern void fdw_scan_callbacks(FdwRoutine *routine);
extern void fdw_modify_callbacks(FdwRoutine *routine);
extern void fdw_analyze_callbacks(FdwRoutine *routine);

#endif
