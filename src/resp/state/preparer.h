/*
 * preparer.h
 *		A process that does for a served map what would keep a worker from its clients.
 */
#ifndef PARTMAP_RESP_STATE_PREPARER_H
#define PARTMAP_RESP_STATE_PREPARER_H

#include "resp/state/shared.h"

extern BackgroundWorkerHandle *preparer_launch(int database, Oid relation, bool needs_segment);
extern void preparer_work(Oid relation, bool needs_segment);

#endif
