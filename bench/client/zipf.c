/*
 * zipf.c
 *		Skewed keys, drawn before the clock starts so that they cost a client no more than others.
 */
#include <math.h>
#include <stdlib.h>

#include "client.h"

/* The key of rank n is asked for in proportion to 1 / n^EXPONENT. */
#define EXPONENT 0.99

/* A prime above any number of keys, which parts the popular ones from each other in memory. */
#define SCATTER UINT64_C(2654435761)

static uint32_t
first_reaching(const double *sums, uint32_t count, double wanted)
{
	uint32_t low = 0;
	uint32_t high = count - 1;

	while (low < high)
	{
		uint32_t middle = low + (high - low) / 2;

		if (sums[middle] < wanted)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

const uint32_t *
zipf_draw(uint32_t key_count)
{
	static uint32_t draws[ZIPF_DRAWS];
	double *sums = calloc(key_count, sizeof(double));
	double total = 0;

	if (sums == NULL)
		err(1, "calloc");
	for (uint32_t rank = 0; rank < key_count; rank++)
	{
		total += pow(rank + 1, -EXPONENT);
		sums[rank] = total;
	}
	srand48(1);
	for (int i = 0; i < ZIPF_DRAWS; i++)
		draws[i] = first_reaching(sums, key_count, drand48() * total) * SCATTER % key_count;
	free(sums);
	return draws;
}
