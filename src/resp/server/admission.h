/*
 * admission.h
 *		How many clients there may be.
 */
#ifndef PARTMAP_RESP_SERVER_ADMISSION_H
#define PARTMAP_RESP_SERVER_ADMISSION_H

extern void admission_configure(void);
extern bool admission_enter(void);
extern void admission_leave(void);
extern void admission_turn_away(int socket);

#endif
