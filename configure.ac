AC_INIT([ccodefs], [1.0.0])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([build-aux/m4])
AC_CONFIG_SRCDIR([src/local.mk])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
LT_INIT([disable-static])

PKG_PROG_PKG_CONFIG
PKG_INSTALLDIR
PKG_CHECK_MODULES([FUSE], [fuse3 >= 3.10])
PKG_CHECK_MODULES([XXHASH], [libxxhash >= 0.8.0])
PKG_CHECK_MODULES([SQLITE], [sqlite3 >= 3.37])
PKG_CHECK_MODULES([UDEV], [libudev])

dnl libfuse has this from 3.13.
saved_LIBS=$LIBS
LIBS="$FUSE_LIBS $LIBS"
AC_CHECK_FUNCS([fuse_session_custom_io])
LIBS=$saved_LIBS

dnl Only some builds of xxHash choose their vector code at run time.
saved_LIBS=$LIBS
LIBS="$XXHASH_LIBS $LIBS"
AC_CHECK_HEADER([xxh_x86dispatch.h], [AC_CHECK_FUNCS([XXH3_64bits_withSeed_dispatch])])
LIBS=$saved_LIBS

AC_ARG_ENABLE([werror],
  [AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])])
WARNING_CFLAGS="-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wformat=2 -Wundef -Wvla \
-Wstrict-prototypes -Wmissing-prototypes -Wwrite-strings -Wpointer-arith"
AS_IF([test "$enable_werror" = yes], [WARNING_CFLAGS="$WARNING_CFLAGS -Werror"])
AC_SUBST([WARNING_CFLAGS])

dnl mount(8) looks for its helpers in /sbin, whatever the prefix; a private prefix stays private.
AC_ARG_WITH([mounthelperdir],
  [AS_HELP_STRING([--with-mounthelperdir=DIR],
    [where mount.ccodefs goes @<:@/sbin if PREFIX is /usr or /usr/local, else SBINDIR@:>@])],
  [], [AS_CASE([$prefix], [NONE|/usr|/usr/local], [with_mounthelperdir=/sbin],
    [with_mounthelperdir='${sbindir}'])])
AC_SUBST([mounthelperdir], [$with_mounthelperdir])
AC_ARG_WITH([systemdsystemunitdir],
  [AS_HELP_STRING([--with-systemdsystemunitdir=DIR],
    [where the scrub timer goes @<:@PREFIX/lib/systemd/system@:>@])],
  [], [with_systemdsystemunitdir='${prefix}/lib/systemd/system'])
AC_SUBST([systemdsystemunitdir], [$with_systemdsystemunitdir])
AS_CASE([" $mounthelperdir $systemdsystemunitdir "], [*" yes "*|*" no "*],
  [AC_MSG_ERROR([--with-mounthelperdir and --with-systemdsystemunitdir take a directory])])

AC_ARG_VAR([CHECKS], [the files below tests/ that "make check" runs; all by default])

AC_CONFIG_HEADERS([config.h])
AC_CONFIG_FILES([Makefile src/code/ccode.pc])
AC_OUTPUT
