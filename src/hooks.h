/*
 * hooks.h
 *		How partmap enters the server.
 */
#ifndef PARTMAP_HOOKS_H
#define PARTMAP_HOOKS_H

extern void hooks_install(void);

#endif
