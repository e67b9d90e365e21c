# Unit tests are programs named tests/unit/NAME_test; each prints TAP.
EXTRA_DIST += tests/unit/tap.h
include tests/code.mk
