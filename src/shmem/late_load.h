/*
 * late_load.h
 *		Keeps the server's values of partmap's settings when the library is loaded on first use.
 */
#ifndef PARTMAP_SHMEM_LATE_LOAD_H
#define PARTMAP_SHMEM_LATE_LOAD_H

extern bool late_load_define(void (*define_settings)(void));

#endif
