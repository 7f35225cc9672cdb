/*
 * environment.h
 *		The state of a connection that can change a result.
 */
#ifndef PARTMAP_RESULTS_ENVIRONMENT_H
#define PARTMAP_RESULTS_ENVIRONMENT_H

#include "lib/stringinfo.h"

#define FINGERPRINT_BYTES 16
#define DIGEST_BYTES 32

/* An input is a string: one of these, and then the name of a setting or a time zone. */
#define INPUT_SETTING 's'
#define INPUT_ALL_SETTINGS 'a'
#define INPUT_DATE 'd'
#define INPUT_SESSION_USER 'u'

#define DOUBTFUL_STRING "a backslash in a connection that has had standard_conforming_strings off"

extern void digest_of(const char *data, Size size, uint8 digest[DIGEST_BYTES]);

extern const uint8 *environment_fingerprint(void);
extern uint32 environment_shape(void);
extern bool environment_doubts_strings(const char *source);
extern void environment_append_input(StringInfo key, const char *input);

extern uint64 plans_renew(bool for_functions);
extern bool plans_are_tracked(void);
extern void plans_note_making(void);
extern void plans_note_unfit(void);

#endif
