/*
 * transaction.h
 *		What partmap does when a transaction ends.
 */
#ifndef PARTMAP_TRANSACTION_H
#define PARTMAP_TRANSACTION_H

extern void transaction_watch(void);

#endif
