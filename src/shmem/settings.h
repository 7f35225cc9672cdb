/*
 * settings.h
 *		partmap's server settings.
 */
#ifndef PARTMAP_SHMEM_SETTINGS_H
#define PARTMAP_SHMEM_SETTINGS_H

#include "datatype/timestamp.h"

extern void settings_define(void (*others)(void));
extern TimestampTz settings_read_at(void);
extern uint64 settings_default_size(void);
extern uint64 settings_max_memory(void);
extern bool settings_huge_pages(void);

#endif
