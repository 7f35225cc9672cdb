/*
 * collection.c
 *		A libFuzzer target: the input is checked as a collection, and chooses a run of the model.
 */
#include "../unit/collection_model.h"
#include "collection/check.h"

#define MAX_SHARD_BYTES (128 * KB)
#define MAX_STEPS 12

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	(void) collection_check(data, (uint32_t) size);
	if (size > 0)
		collection_model_run(&(Choices){.bytes = data, .left = size}, MAX_SHARD_BYTES, MAX_STEPS);
	return 0;
}
