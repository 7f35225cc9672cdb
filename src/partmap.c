/*
 * partmap.c
 *		Loads the library.
 *
 * pg_upgrade and CREATE FUNCTION load it too, so nothing here touches shared memory.
 */
#include "postgres.h"

#include "fmgr.h"

#include "catalog/handle.h"
#include "catalog/statement.h"
#include "compat.h"
#include "ops/clock.h"
#include "resp/server/supervisor.h"
#include "results/pool.h"
#include "shmem/anchor.h"
#include "shmem/settings.h"
#include "sql/parallel.h"
#include "transaction.h"

COMPAT_MODULE_MAGIC("partmap", "0.3.0");

PGDLLEXPORT void _PG_init(void);

static void
define_settings(void)
{
	pool_define_settings();
	resp_settings_define();
}

/* Defines the settings and installs the hooks.  Preloading also reserves the anchor. */
void
_PG_init(void)
{
	settings_define(define_settings);
	clock_choose();
	map_watch_catalog();
	statement_watch();
	parallel_watch_plans();
	transaction_watch();
	if (process_shared_preload_libraries_in_progress)
	{
		anchor_reserve();
		resp_start_with_server();
	}
}
