/*
 * confine.h
 *		Gives up all that a process can do but compute, and talk to its worker.
 */
#ifndef PARTMAP_INTERPRETER_CONFINE_H
#define PARTMAP_INTERPRETER_CONFINE_H

extern void confine(void);

#endif
