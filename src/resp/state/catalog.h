/*
 * catalog.h
 *		Keeps a worker's databases and roles in step with the catalog and the settings.
 */
#ifndef PARTMAP_RESP_STATE_CATALOG_H
#define PARTMAP_RESP_STATE_CATALOG_H

/* The catalog has changed and cannot be read just now, so no privilege can be trusted. */
extern bool catalog_is_unread;

extern void catalog_watch(void);
extern void catalog_invalidate(void);
extern void catalog_follow(void);

#endif
