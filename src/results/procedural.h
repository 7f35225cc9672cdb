/*
 * procedural.h
 *		Records what PL/pgSQL does without the executor.
 */
#ifndef PARTMAP_RESULTS_PROCEDURAL_H
#define PARTMAP_RESULTS_PROCEDURAL_H

#include "results/recording.h"

extern void procedural_record_into(Recording *recording);

#endif
