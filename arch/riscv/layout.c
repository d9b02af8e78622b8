#include "arch/riscv/layout.h"

uintptr_t image_offset, direct_map_offset;
