# The host build. Each variant compiles the same sources into its own folder, build/VARIANT/.

HOST_CFLAGS := $(COMMON_CFLAGS) -D_GNU_SOURCE -pthread -Ihost-sim/include \
               -DHARTWOOD_VERSION=\"$(VERSION)\"
HOST_PORT   := -Ihost-sim/port

SIM_LIBRARY_SOURCES := $(CORE_SOURCES) $(wildcard host-sim/lib/*.c kernel/lib/options.c)
SIM_COMMAND_SOURCES := $(wildcard host-sim/cli/*.c host-sim/replay/*.c) \
                       $(filter-out $(SIM_LIBRARY_SOURCES),$(SHARED_SOURCES))

# $(call objects,VARIANT,SOURCES)
objects = $(patsubst %.c,$(BUILD)/$1/%.o,$2)

# $(call host_variant,NAME,COMPILER,FLAGS,TOOLS IT NEEDS) gives rules for any object,
# libhartwood-sim.a and hartwood-sim, and sets LINK_NAME to the command that links a program.
define host_variant
LINK_$1 := $2 $3 -pthread $(LDFLAGS)
$(call remember,$(BUILD)/$1/flags,$2 $(HOST_CFLAGS) $3 $(CFLAGS))

$(BUILD)/$1/%.o: %.c $(BUILD)/$1/flags | $(addprefix need-,$4)
	@mkdir -p $$(@D)$$(AND_SHOW_PROGRESS)
	$(Q)$2 $(HOST_CFLAGS) $3 $(CFLAGS) $$(OBJECT_CFLAGS) -MMD -MP -c $$< -o $$@

$(BUILD)/$1/libhartwood-sim.a: $(call objects,$1,$(SIM_LIBRARY_SOURCES))
	$(Q)rm -f $$@ && $(AR) rcs $$@ $$^

$(BUILD)/$1/hartwood-sim: $(call objects,$1,$(SIM_COMMAND_SOURCES)) $(BUILD)/$1/libhartwood-sim.a
	$(Q)$$(LINK_$1) $$^ -o $$@
endef

NORMAL := $(HOST_PORT) -DHARTWOOD_DEBUG=0
CHECKED := $(HOST_PORT) -DHARTWOOD_DEBUG=1 -fno-omit-frame-pointer -fno-optimize-sibling-calls
ASAN := -DSIM_ASAN -fsanitize=address,undefined -fno-sanitize-recover=all

$(eval $(call host_variant,host,gcc,-O2 $(NORMAL),gcc))
$(eval $(call host_variant,debug,gcc,-O2 $(CHECKED),gcc))
$(eval $(call host_variant,asan,gcc,-O1 $(CHECKED) $(ASAN),gcc))
$(eval $(call host_variant,tsan-gcc,gcc,-O1 $(NORMAL) -DHARTWOOD_ASSERTS=1 -fsanitize=thread,gcc))
$(eval $(call host_variant,tsan-clang,clang,-O1 $(NORMAL) -DHARTWOOD_ASSERTS=1 -fsanitize=thread,clang clang-runtime))

# The variant that DEBUG selects.
HOST_VARIANT := $(if $(filter 1,$(DEBUG)),debug,host)

$(BUILD)/hartwood-sim: $(BUILD)/$(HOST_VARIANT)/hartwood-sim FORCE
	$(Q)cmp -s $< $@ || cp -f $< $@

all: $(BUILD)/hartwood-sim
TEST_NEEDS += $(BUILD)/host/hartwood-sim $(BUILD)/debug/hartwood-sim
