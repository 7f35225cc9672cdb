/*
 * scans.h
 *		Records which rows of which tables a running plan depends on.
 */
#ifndef PARTMAP_RESULTS_SCANS_H
#define PARTMAP_RESULTS_SCANS_H

#include "nodes/execnodes.h"

#include "results/recording.h"

extern void scans_watch(Recording *recording, EState *executor, PlanState *root,
						const ColumnMask *columns);
extern bool scans_are_watched(const EState *executor, const Recording *recording);
extern void scans_finish(EState *executor);
extern void scans_forget(const Recording *recording);

#endif
