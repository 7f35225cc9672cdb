/*
 * transaction.c
 *		What partmap does when a transaction ends, and in which order.
 */
#include "postgres.h"

#include "access/xact.h"

#include "catalog/handle.h"
#include "fetch/pending.h"
#include "lifecycle/alter.h"
#include "lifecycle/reclaim.h"
#include "results/result.h"
#include "transaction.h"

/* Cannot fail.  Handles go last, as the others use them. */
static void
end_transaction(bool committed)
{
	result_end_locks();
	pending_end_transaction(committed);
	reclaim_end_transaction(committed);
	alter_end_transaction(committed);
	result_stats_flush();
	map_end_transaction();
}

static void
on_transaction(XactEvent event, void *arg)
{
	switch (event)
	{
		case XACT_EVENT_PRE_COMMIT:
			reclaim_prepare_commit();
			alter_prepare_commit(false);
			pending_prepare_commit();
			break;
		case XACT_EVENT_PRE_PREPARE:
			pending_refuse_prepare();
			alter_prepare_commit(true);
			break;
		case XACT_EVENT_PARALLEL_PRE_COMMIT:
			break;
		case XACT_EVENT_COMMIT:
			end_transaction(true);
			break;
		default:
			end_transaction(false);
	}
}

static void
on_subtransaction(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *arg)
{
	if (event != SUBXACT_EVENT_ABORT_SUB)
		return;
	result_end_locks();
	recorder_note_rollback();
	pending_abort_subtransaction(own);
}

/* Registers the callbacks.  Call it once, when the library is loaded. */
void
transaction_watch(void)
{
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
}
