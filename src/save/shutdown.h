/*
 * shutdown.h
 *		Closes the enlisted maps and saves them.
 */
#ifndef PARTMAP_SAVE_SHUTDOWN_H
#define PARTMAP_SAVE_SHUTDOWN_H

extern bool shutdown_has_begun(void);
extern void shutdown_save_maps(void);

#endif
