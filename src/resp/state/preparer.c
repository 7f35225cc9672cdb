/*
 * preparer.c
 *		A process that does for a served map what would keep a worker from its clients.
 *
 * It opens the map as any SQL caller does, and so allocates its memory, loads its saved items or
 * frees its old formats.  Then it exits.
 */
#include "postgres.h"

#include "access/xact.h"

#include "map/open.h"
#include "lifecycle/build.h"
#include "resp/state/preparer.h"

PGDLLEXPORT void partmap_resp_preparer_main(Datum unused);

/*
 * Returns a handle in TopMemoryContext, or NULL if the server has no free worker slot.  If the
 * preparer fails, it leaves the error in the calling worker's slot.
 */
BackgroundWorkerHandle *
preparer_launch(int database, Oid relation, bool needs_segment)
{
	Assignment assignment = *resp_assignment();

	assignment.database = database;
	assignment.relation = relation;
	assignment.needs_segment = needs_segment;
	return resp_launch("partmap resp preparer", "partmap_resp_preparer_main", assignment);
}

/* What a preparer does.  It needs a transaction, can wait for locks, and raises any error. */
void
preparer_work(Oid relation, bool needs_segment)
{
	Map *map = map_open(relation, 0);

	if (needs_segment && map->attachment.segment_id == 0)
		build_first_segment(map);
}

/* A preparer's main function. */
void
partmap_resp_preparer_main(Datum unused)
{
	Assignment assignment = resp_join();

	problem_catch_fatal(&resp_slot->unprepared[assignment.database]);
	resp_connect(0);
	SetCurrentStatementStartTimestamp();
	StartTransactionCommand();
	preparer_work(assignment.relation, assignment.needs_segment);
	CommitTransactionCommand();
}
