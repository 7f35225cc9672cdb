/*
 * pending.h
 *		Deletes that wait for their transaction's commit.
 */
#ifndef PARTMAP_FETCH_PENDING_H
#define PARTMAP_FETCH_PENDING_H

#include "types/value.h"

/* Past either limit, a transaction's deletes in one map become a clear of that map. */
#define PENDING_MAX_KEYS 10000
#define PENDING_MAX_KEY_BYTES (1024 * 1024)

extern void pending_delete(Oid relation, Oid role, Bytes key);
extern void pending_clear(Oid relation, Oid role);
extern bool pending_covers(Oid relation, Bytes key);
extern bool pending_clears(Oid relation);

extern void pending_abort_subtransaction(SubTransactionId subtransaction);
extern void pending_refuse_prepare(void);
extern void pending_prepare_commit(void);
extern void pending_end_transaction(bool committed);

#endif
