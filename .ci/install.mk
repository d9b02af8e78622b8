# `make install` and `make dist`. docs/porting.md lists what goes where.

PREFIX ?= /usr/local
PUBLIC_HEADERS := $(wildcard $(addsuffix /include/hartwood/*.h,mm sync host-sim))
# share/hartwood/ is laid out as the checkout is, so a kernel can be built against either.
LINKED_FROM_DOCS := mm/*/README.md docs/charts/* arch/riscv/port/* tools/check-pmm/ucore/* tests/replay/README.md
SHARED_FILES := $(wildcard sync/*.[ch] mm/*.c mm/*/*.[ch] $(PUBLIC_HEADERS) kernel/ucore/* docs/*.* \
                           docs/examples/*.c $(addprefix docs/examples/*/,*.[ch] *.ld Makefile) \
                           $(LINKED_FROM_DOCS))

# What a program needs so that reports can name its lines.
TRACEABLE := -g -fno-omit-frame-pointer -fno-optimize-sibling-calls

# $(call install_library,NAME,VARIANT,A PROGRAM'S FLAGS,DESCRIPTION)
define install_library
install -m 644 $(BUILD)/$2/libhartwood-sim.a "$$root/lib/lib$1.a"; \
printf '%s\n' "prefix=$$escaped" '' 'Name: $1' 'Version: $(VERSION)' \
	'Description: $(strip $4)' 'Cflags: -I$${prefix}/include -pthread $3' \
	'Libs: -L$${prefix}/lib -l$1 -pthread -ldl $(filter -fsanitize%,$3)' \
	> "$$root/lib/pkgconfig/$1.pc"
endef

ASAN_PROGRAM := $(TRACEABLE) $(filter -f%,$(ASAN))
INSTALLED := $(BUILD)/$(HOST_VARIANT)/hartwood-sim \
             $(patsubst %,$(BUILD)/%/libhartwood-sim.a,$(HOST_VARIANT) debug asan tsan-gcc)
TEST_NEEDS += $(INSTALLED) need-pkg-config need-g++ need-git

# A path is text, but for the three variables by which people name a folder to make.
with_variable = $(subst $$($1),$(value $1),$(subst $${$1},$(value $1),$2))
path_of = $(call with_variable,HOME,$(call with_variable,PWD,$(call with_variable,CURDIR,$1)))

.PHONY: install dist
install: export INSTALL_PREFIX := $(call path_of,$(PREFIX))
install: export INSTALL_STAGE := $(call path_of,$(DESTDIR))
install: $(INSTALLED) ## install the command, libraries, headers and sources: PREFIX=, DESTDIR=
	$(Q)set -e; umask 022; \
	absolute() { case $$1 in \
		/*|'') printf %s "$$1" ;; \
		\~|\~/*) printf %s "$$HOME$${1#?}" ;; \
		*) realpath -m -- "$$1" ;; \
	esac; }; \
	prefix=$$(absolute "$$INSTALL_PREFIX"); \
	root=$$(absolute "$$INSTALL_STAGE")$$prefix; \
	escaped=$$(printf '%s\n' "$$prefix" | sed 's/[[:blank:]"#\\'\'']/\\&/g'); \
	mkdir -p "$$root/bin" "$$root/include/hartwood" "$$root/lib/pkgconfig"; \
	install -m 755 $< "$$root/bin"; \
	install -m 644 $(PUBLIC_HEADERS) "$$root/include/hartwood"; \
	$(call install_library,hartwood-sim,$(HOST_VARIANT),,The Hartwood allocator on threads); \
	$(call install_library,hartwood-sim-debug,debug,$(TRACEABLE),Hartwood with its debug checks); \
	$(call install_library,hartwood-sim-asan,asan,$(ASAN_PROGRAM),Hartwood under ASan and UBSan); \
	$(call install_library,hartwood-sim-tsan,tsan-gcc,-g -fsanitize=thread,Hartwood under TSan); \
	: 'Kernels compile mm/*.c and sync/*.c, so no file of an older release may stay.'; \
	rm -f "$$root"/share/hartwood/mm/*.[ch] "$$root"/share/hartwood/mm/*/*.[ch] \
		"$$root"/share/hartwood/sync/*.[ch]; \
	for file in $(SHARED_FILES); do install -D -m 644 $$file "$$root/share/hartwood/$$file"; done; \
	printf 'installed in %s\n' "$$root"

# A checkout gives the files that git tracks, as they are now; an unpacked archive gives its own.
# The same files always give the same bytes.
ARCHIVE := $(BUILD)/hartwood-$(VERSION).tar.gz
IN_GIT := $(wildcard .git)
dist: | $(if $(IN_GIT),need-git) ## write the source archive, build/hartwood-VERSION.tar.gz
	$(Q)mkdir -p $(BUILD)
	$(Q)$(if $(IN_GIT),git -c core.quotePath=off ls-files,find Makefile $(wildcard *.md) .ci .clang-* .gitignore \
		$(SOURCE_FOLDERS) -name __pycache__ -prune -o ! -type d -print) > $(BUILD)/dist.list
	$(Q)LC_ALL=C sort -o $(BUILD)/dist.list $(BUILD)/dist.list
	$(Q)tar --create --file=$(ARCHIVE).part --use-compress-program='gzip -9n' --format=ustar \
		--owner=0 --group=0 --numeric-owner --mode=u+w,go=u-w \
		--mtime=$(if $(IN_GIT),@$$(git log -1 --format=%ct),./Makefile) \
		--transform='s,^,hartwood-$(VERSION)/,S' --files-from=$(BUILD)/dist.list
	$(Q)mv $(ARCHIVE).part $(ARCHIVE) && echo $(ARCHIVE)

# The examples are other people's kernels, each with its own port.
EXAMPLE_LINT := $(wildcard docs/examples/*/*.c tests/install/xv6/*.c)
KERNEL_LINT += $(EXAMPLE_LINT)
lint/docs/examples/bare-metal/%: LINT_FLAGS += -DHARTS=4
lint/docs/examples/xv6/%: LINT_FLAGS += -Itests/install/xv6
lint/tests/install/xv6/%: KERNEL_LINT_CFLAGS := -Idocs/examples/xv6 $(KERNEL_LINT_CFLAGS)
