/*
 * transaction.h
 *		The short transactions in which a worker reads the catalog.
 */
#ifndef PARTMAP_RESP_STATE_TRANSACTION_H
#define PARTMAP_RESP_STATE_TRANSACTION_H

#include "resp/state/shared.h"

extern bool resp_transaction(void (*work)(void *arg), void *arg, Problem *problem);

#endif
