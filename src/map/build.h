/*
 * build.h
 *		Makes the segments of maps.
 */
#ifndef PARTMAP_MAP_BUILD_H
#define PARTMAP_MAP_BUILD_H

#include "map/handle.h"

extern SegmentPlan build_plan(const Map *map, const Segment *existing);
extern void build_geometry(const Map *map, Store *store);
extern bool build_segment(Map *map);
extern void build_first_segment(Map *map);
extern dsm_segment *build_server_segment(Size bytes, const char *purpose);

#endif
