#!/bin/sh
# build.sh FOLDER: builds Debian's Linux for RISC-V with the loops in it, as FOLDER/Image.
# It runs at the top of the checkout. The unpacked source stays in FOLDER for the next build.
set -eu

ARCHIVE=/usr/src/linux-source-6.12.tar.xz
checkout=$PWD
here=tools/bench/linux
mkdir -p "$1"
cd "$1"

# The options and variables of the make that runs this mean other things to Linux's.
linux_make() {
    env -i PATH="$PATH" make -s -C source -j"$(nproc)" \
        ARCH=riscv CROSS_COMPILE=riscv64-linux-gnu- "$@"
}

checksum=$(cksum <$ARCHIVE)
if [ "$(cat unpacked 2>/dev/null)" != "$checksum" ]; then
    echo "bench-linux: unpacking and building Linux in $1, which takes several minutes"
    rm -rf unpacked source
    mkdir source
    tar -xf $ARCHIVE -C source --strip-components=1
    echo "obj-y += $here/" >>source/mm/Makefile
    echo "$checksum" >unpacked
fi

for file in $here/loops.c $here/loops.h $here/in_linux.c tools/bench/counting.h kernel/lib/random.h; do
    install -D -m 644 "$checkout/$file" "source/mm/$file"
done
printf '%s\n' 'obj-y := loops.o in_linux.o' 'ccflags-y := -Imm -Werror' >source/mm/$here/Makefile

linux_make tinyconfig >config.log 2>&1 || { cat config.log >&2; exit 1; }
cat "$checkout/$here/config" >>source/.config
linux_make olddefconfig >>config.log 2>&1 || { cat config.log >&2; exit 1; }
# Kconfig drops a setting without a word if its conditions do not hold, which could slow Linux.
if grep '^CONFIG_' "$checkout/$here/config" | grep -vxFf source/.config >&2; then
    echo "bench-linux: Linux did not take the settings above" >&2
    exit 1
fi
linux_make Image
cp source/arch/riscv/boot/Image Image
