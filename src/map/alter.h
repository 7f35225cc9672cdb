/*
 * alter.h
 *		Keeps an ALTER from bringing back the items of a format that the map had before.
 */
#ifndef PARTMAP_MAP_ALTER_H
#define PARTMAP_MAP_ALTER_H

extern void alter_watch(void);

#endif
