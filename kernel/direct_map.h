/* The direct map: all RAM at a fixed offset, but for the ranges marked no-map. */
#ifndef KERNEL_DIRECT_MAP_H
#define KERNEL_DIRECT_MAP_H

/* Builds it in place of the early map. Its tables come off the top of a machine.map.usable range.
 */
void direct_map_init(void);

#endif
