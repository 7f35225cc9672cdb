/*
 * flight.h
 *		Lets one of many callers that miss a result together run it.
 */
#ifndef PARTMAP_RESULTS_FLIGHT_H
#define PARTMAP_RESULTS_FLIGHT_H

#include "ops/bytes.h"

extern bool flight_lead(Bytes key, bool *leads);
extern bool flight_wait(Bytes key);
extern void flight_end(bool *leads);
extern void flight_end_all(void);

#endif
