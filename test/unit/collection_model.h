/*
 * collection_model.h
 *		Runs a collection in a store beside a plain array of its members.
 */
#ifndef PARTMAP_COLLECTION_MODEL_H
#define PARTMAP_COLLECTION_MODEL_H

#include "model.h"

/* Makes so many changes, or fewer if the choices run out.  Returns the most members it had. */
extern uint32_t collection_model_run(Choices *choices, uint64_t max_shard_bytes, uint32_t steps);

#endif
