/*
 * saver.h
 *		The background worker that saves maps at shutdown.
 */
#ifndef PARTMAP_SAVE_SAVER_H
#define PARTMAP_SAVE_SAVER_H

#include "shmem/registry.h"

extern void saver_enlist(SharedMap *shared, uint64 id);
extern void saver_delist(SharedMap *shared, uint64 id);
extern __attribute__((noreturn)) void saver_refuse_closed(void);

#endif
