/*
 * test_random.c
 *		Seeded random operations against the model.
 *
 * UNIT_SEED picks other runs than the usual ones, and UNIT_ROUNDS multiplies their number.
 */
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "model.h"

static char failure_note[64];

static void
name_the_seed(int signal_number)
{
	if (write(STDERR_FILENO, failure_note, strlen(failure_note)) < 0)
		_exit(EXIT_FAILURE);
}

static uint64_t
setting(const char *name, uint64_t usual)
{
	const char *text = getenv(name);

	return text != NULL ? strtoull(text, NULL, 10) : usual;
}

static void
run_seeds(uint64_t count, uint64_t max_shard_bytes, uint64_t work)
{
	uint64_t first = setting("UNIT_SEED", 1);

	signal(SIGABRT, name_the_seed);
	for (uint64_t seed = first; seed < first + count * setting("UNIT_ROUNDS", 1); seed++)
	{
		snprintf(failure_note, sizeof(failure_note), "# with UNIT_SEED=%" PRIu64 "\n", seed);
		model_run(&(Choices){.seed = seed * max_shard_bytes}, max_shard_bytes, work);
	}
}

static void
smallest_shards_follow_the_model(void)
{
	run_seeds(60, 32 * KB, 10000);
}

static void
small_shards_follow_the_model(void)
{
	run_seeds(30, 512 * KB, 30000);
}

static void
large_shards_follow_the_model(void)
{
	run_seeds(10, 4 * MB, 120000);
}

const Test random_tests[] = {
	TEST(smallest_shards_follow_the_model),
	TEST(small_shards_follow_the_model),
	TEST(large_shards_follow_the_model),
	{0},
};
