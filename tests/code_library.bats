#!/usr/bin/env bats
# libccode as a programmer finds it once it is installed.

load helpers

setup_file() {
    export BUILD=${CCODEFS%/*} STAGE=$BATS_FILE_TMPDIR/stage
    MAKEFLAGS='' make -s -C "$BUILD" DESTDIR="$STAGE" \
        install-libLTLIBRARIES install-includeHEADERS install-pkgconfigDATA install-man3
    PKG_CONFIG_LIBDIR=$(dirname "$(find "$STAGE" -name ccode.pc)")
    export PKG_CONFIG_LIBDIR PKG_CONFIG_SYSROOT_DIR=$STAGE
    LIBRARY=$(find "$STAGE" -name libccode.so)
    export LIBRARY
}

# A library built with a sanitizer needs its users built the same way.
configured() {
    sed -n "s/^$1 = //p" "$BUILD/Makefile"
}

@test "the manual's example builds against the installed library and recovers its text" {
    sed -n '/^\.Bd -literal/,/^\.Ed/{/^\./d;s/\\e/\\/g;p}' \
        "$(find "$STAGE" -name libccode.3)" >example.c
    read -ra compiler <<<"$(configured CC) $(configured CFLAGS) $(configured LDFLAGS)"
    read -ra flags <<<"$(pkg-config --cflags --libs ccode)"
    "${compiler[@]}" -std=c99 -Wall -Wextra -Wpedantic -Werror -o example example.c "${flags[@]}"
    run -0 env LD_LIBRARY_PATH="${LIBRARY%/*}" ./example
    [ "$output" = "Any two columns may be lost." ]
}

@test "the library has a versioned name, and exports what the header and the manual declare" {
    readelf -d "$LIBRARY" | grep -F 'soname: [libccode.so.1]'
    nm -D --defined-only "$LIBRARY" | awk '{ print $3 }' | sort >exported
    grep -oP '^\w.*\b\Kccode_\w+(?=\()' "$(find "$STAGE" -name ccode.h)" | sort | diff - exported
    grep -oP '^\.Nm \Kccode_\w+' "$(find "$STAGE" -name libccode.3)" | sort | diff - exported
}
