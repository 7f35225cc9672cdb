/*
 * settings.c
 *		partmap's server settings.
 */
#include "postgres.h"

#include <limits.h>

#include "utils/guc.h"

#include "map/settings.h"

#define KB_PER_MB 1024

static int default_size_kb = 64 * KB_PER_MB;
static int max_memory_kb = 1024 * KB_PER_MB;

void
settings_define(void)
{
	DefineCustomIntVariable("partmap.default_size", "Size of maps that have no \"size\" option.",
							NULL, &default_size_kb, default_size_kb, KB_PER_MB, INT_MAX, PGC_SIGHUP,
							GUC_UNIT_KB, NULL, NULL, NULL);
	DefineCustomIntVariable("partmap.max_memory", "Shared memory that all maps together may take.",
							NULL, &max_memory_kb, max_memory_kb, 0, INT_MAX, PGC_SIGHUP,
							GUC_UNIT_KB, NULL, NULL, NULL);
	MarkGUCPrefixReserved("partmap");
}

uint64
settings_default_size(void)
{
	return (uint64) default_size_kb * 1024;
}

uint64
settings_max_memory(void)
{
	return (uint64) max_memory_kb * 1024;
}
