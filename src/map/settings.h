/*
 * settings.h
 *		partmap's server settings.
 */
#ifndef PARTMAP_SETTINGS_H
#define PARTMAP_SETTINGS_H

extern void settings_define(void);
extern uint64 settings_default_size(void);
extern uint64 settings_max_memory(void);

#endif
