/*
 * The EFI stub: collects the hart id, the tree, the command line and the memory map, leaves the
 * boot services, and enters the kernel as any other loader would.
 *
 * It runs at the load address with the firmware's gp and tp, so it must not follow a pointer that
 * the linker stored, and is compiled without relaxation. The tables list only what is used.
 */
#include "arch/riscv/boot.h"

#include <stdbool.h>

typedef uint64_t efi_status;

#define EFI_SUCCESS          0UL
#define EFI_LOAD_ERROR       (1UL << 63 | 1)
#define EFI_BUFFER_TOO_SMALL (1UL << 63 | 5)
#define EFI_LOADER_DATA      2

struct efi_guid {
    uint32_t first;
    uint16_t second, third;
    uint8_t rest[8];
} __attribute__((aligned(8)));

static const struct efi_guid tree_guid = {
    0xb1b621d5, 0xf19c, 0x41a5, {0x83, 0x0b, 0xd9, 0x15, 0x2c, 0x69, 0xaa, 0xe0}};
static const struct efi_guid loaded_image_guid = {
    0x5b1b31a1, 0x9562, 0x11d2, {0x8e, 0x3f, 0x00, 0xa0, 0xc9, 0x69, 0x72, 0x3b}};
static const struct efi_guid riscv_boot_guid = {
    0xccd15fec, 0x6f73, 0x4eec, {0x83, 0x95, 0x3e, 0x69, 0xe4, 0xb9, 0x40, 0xbf}};

struct efi_boot_services {
    uint64_t header[3], before_get_memory_map[4];
    efi_status (*get_memory_map)(size_t *size, void *map, uint64_t *key, size_t *descriptor_size,
                                 uint32_t *version);
    efi_status (*allocate_pool)(uint32_t type, size_t size, void **buffer);
    uint64_t before_handle_protocol[10];
    efi_status (*handle_protocol)(void *handle, const struct efi_guid *guid, void **interface);
    uint64_t before_exit_boot_services[9];
    efi_status (*exit_boot_services)(void *image, uint64_t key);
    uint64_t before_locate_protocol[10];
    efi_status (*locate_protocol)(const struct efi_guid *guid, void *registration,
                                  void **interface);
};

struct efi_text_output {
    uint64_t reset;
    efi_status (*output_string)(struct efi_text_output *self, const uint16_t *text);
};

struct efi_configuration {
    struct efi_guid guid;
    void *table;
};

struct efi_system {
    uint64_t header[3], before_console[5];
    struct efi_text_output *console;
    uint64_t before_boot_services[3];
    const struct efi_boot_services *boot_services;
    size_t configuration_count;
    const struct efi_configuration *configurations;
};

struct efi_loaded_image {
    uint64_t before_options[6];
    uint32_t options_size; /* bytes */
    const uint16_t *options;
};

struct efi_riscv_boot {
    uint64_t revision;
    efi_status (*get_boot_hart_id)(struct efi_riscv_boot *self, uint64_t *id);
};

/* Not in .bss, which riscv_entry clears. */
struct efi_handover efi_handover __attribute__((section(".data")));

efi_status efi_main(void *image, const struct efi_system *system);

static efi_status refuse(const struct efi_system *system, const uint16_t *reason)
{
    system->console->output_string(system->console, u"error: ");
    system->console->output_string(system->console, reason);
    system->console->output_string(system->console, u"\r\nRESULT: FAIL\r\n");
    return EFI_LOAD_ERROR;
}

static const void *find_tree(const struct efi_system *system)
{
    for (size_t i = 0; i < system->configuration_count; i++) {
        if (__builtin_memcmp(&system->configurations[i].guid, &tree_guid, sizeof(tree_guid)) == 0)
            return system->configurations[i].table;
    }
    return NULL;
}

static bool find_hart_id(const struct efi_boot_services *services, uint64_t *id)
{
    struct efi_riscv_boot *protocol;
    return services->locate_protocol(&riscv_boot_guid, NULL, (void **)&protocol) == EFI_SUCCESS &&
           protocol->get_boot_hart_id(protocol, id) == EFI_SUCCESS;
}

/* False if it does not fit. Options are ASCII, so any other character may as well be a '?'. */
static bool copy_command_line(const struct efi_boot_services *services, void *image)
{
    struct efi_loaded_image *loaded;
    if (services->handle_protocol(image, &loaded_image_guid, (void **)&loaded) != EFI_SUCCESS ||
        loaded->options == NULL)
        return true;
    for (size_t i = 0; i < loaded->options_size / 2 && loaded->options[i] != 0; i++) {
        if (i + 1 == sizeof(efi_handover.command_line))
            return false;
        efi_handover.command_line[i] = (char)(loaded->options[i] < 0x7f ? loaded->options[i] : '?');
    }
    return true;
}

/* The exit succeeds only with the key of the latest map, which any allocation or event changes. */
static bool take_map_and_exit(const struct efi_boot_services *services, void *image)
{
    size_t capacity = 0;
    uint64_t key;
    uint32_t version;
    if (services->get_memory_map(&capacity, NULL, &key, &efi_handover.descriptor_size, &version) !=
        EFI_BUFFER_TOO_SMALL)
        return false;
    capacity += 4096;
    void *map;
    if (services->allocate_pool(EFI_LOADER_DATA, capacity, &map) != EFI_SUCCESS)
        return false;
    efi_handover.map = (uintptr_t)map;

    for (unsigned attempt = 0; attempt < 8; attempt++) {
        efi_handover.map_size = capacity;
        if (services->get_memory_map(&efi_handover.map_size, map, &key,
                                     &efi_handover.descriptor_size, &version) == EFI_SUCCESS &&
            services->exit_boot_services(image, key) == EFI_SUCCESS)
            return true;
    }
    return false;
}

efi_status efi_main(void *image, const struct efi_system *system)
{
    const struct efi_boot_services *const services = system->boot_services;
    const void *const tree = find_tree(system);
    uint64_t hart_id;
    if (tree == NULL)
        return refuse(system, u"the firmware gave no device tree");
    if (!find_hart_id(services, &hart_id))
        return refuse(system, u"the firmware has no RISCV_EFI_BOOT_PROTOCOL to name the boot hart");
    if (!copy_command_line(services, image))
        return refuse(system, u"the command line is longer than 1023 characters");
    if (!take_map_and_exit(services, image))
        return refuse(system, u"the firmware would not give up its memory map and exit");
    riscv_entry(hart_id, (uintptr_t)tree);
}
