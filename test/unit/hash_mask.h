/*
 * hash_mask.h
 *		The tests' builds define STORE_HASH_MASK as this variable, so one program can run with
 *		and without forced collisions.
 */
#ifndef PARTMAP_HASH_MASK_H
#define PARTMAP_HASH_MASK_H

#include <stdint.h>

extern uint64_t hash_mask;

#endif
