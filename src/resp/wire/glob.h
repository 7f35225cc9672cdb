/*
 * glob.h
 *		The patterns of KEYS, SCAN and CONFIG GET.
 */
#ifndef PARTMAP_RESP_WIRE_GLOB_H
#define PARTMAP_RESP_WIRE_GLOB_H

#include "resp/wire/slice.h"

extern bool glob_matches(Slice pattern, Slice text, uint64_t *work);

#endif
