/*
 * store.c
 *		A libFuzzer target: the input chooses a store and its operations, and the model checks them.
 */
#include "../unit/model.h"

/* Large enough for a shard with several tables, and still quick. */
#define MAX_SHARD_BYTES (256 * KB)
#define MAX_WORK 8000

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (size > 0)
		model_run(&(Choices){.bytes = data, .left = size}, MAX_SHARD_BYTES, MAX_WORK);
	return 0;
}
