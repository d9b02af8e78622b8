#include "arch/riscv/thead.h"

#define THEAD_VENDOR_ID 0x5b7
#define STATUS_MAE_ON   ((uint64_t)1 << 21)

#define CACHEABLE  ((uint64_t)1 << 62)
#define BUFFERABLE ((uint64_t)1 << 61)
#define SHAREABLE  ((uint64_t)1 << 60)

uint64_t thead_ram_type(uint64_t vendor_id, uint64_t (*read_status)(void))
{
    if (vendor_id != THEAD_VENDOR_ID || (read_status() & STATUS_MAE_ON) == 0)
        return 0;
    return CACHEABLE | BUFFERABLE | SHAREABLE;
}
