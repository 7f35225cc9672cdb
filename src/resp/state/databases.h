/*
 * databases.h
 *		The maps that a worker serves, which Redis calls databases.
 */
#ifndef PARTMAP_RESP_STATE_DATABASES_H
#define PARTMAP_RESP_STATE_DATABASES_H

#include "resp/state/shared.h"
#include "shmem/attachment.h"

typedef struct Database
{
	Attachment attachment;
	Ticks lifetime; /* this, the policy, holds_text and is_saved are the definition */
	StorePolicy policy;
	Oid relation; /* InvalidOid if the name is of none */

	/*
	 * While the map is not "defined", the problem says why it cannot be served; without one, it is
	 * waiting for DDL to end.
	 */
	Problem problem;
	bool defined;
	bool outdated; /* the definition must be read again */

	bool holds_text;
	bool is_saved;
	bool must_be_opened; /* by a preparer: to load its saved items, or to have it saved */
	bool is_resizing;
	bool lacks_resizer; /* a resize is due, but no worker slot was free for it */

	BackgroundWorkerHandle *preparer; /* NULL if none is running */
	int64 unprepared_until;           /* the last preparer's failure stands until then */
} Database;

typedef enum Readiness
{
	DATABASE_READY,
	DATABASE_BUSY, /* ask again once databases_changes has changed */
	DATABASE_FAILED,
} Readiness;

extern Database databases[RESP_MAX_DATABASES];
extern int database_count;
extern bool databases_outdated;
extern uint64 databases_changes;

extern void databases_init(void);
extern bool databases_outdate(Oid relation);
extern bool databases_refresh(Problem *problem);
extern int databases_count_served(Problem *first);
extern void databases_poll(void);
extern void databases_housekeep(void);

extern bool database_follow(Database *database);
extern Readiness database_prepare(Database *database, bool stores, const Problem **problem);
extern void database_spare_items(Database *database, bool can_wait);

/* Whether any command can run as things are.  If not, database_prepare() has the last word. */
static inline bool
database_is_ready(const Database *database)
{
	return database->attachment.segment_id != 0 && !database->outdated &&
		   !database->must_be_opened && !database->is_resizing &&
		   attachment_is_current(&database->attachment);
}

#endif
