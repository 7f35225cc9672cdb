/*
 * number.h
 *		Numbers as Redis reads and prints them.
 */
#ifndef PARTMAP_RESP_WIRE_NUMBER_H
#define PARTMAP_RESP_WIRE_NUMBER_H

#include "resp/wire/slice.h"

/* The longest 64-bit integer, with its sign. */
#define NUMBER_MAX_INTEGER 20

/* Holds the largest long double in full, which has 4,933 digits before the point. */
#define NUMBER_MAX_FLOAT 5120

extern bool number_parse(Slice text, int64_t *number);
extern size_t number_print(int64_t number, char *text);
extern bool number_parse_float(Slice text, long double *number);
extern size_t number_print_float(long double number, char *text);

#endif
