# Shared by the steps, which run at the top of the tree after ./bootstrap has been there.

# What a step's tests need built, besides the program, when it calls sanitize.
TEST_PROGRAMS=()

# build_in NAME TARGET [CONFIGURE_ARGUMENT...]: in build/NAME, with warnings as errors.
build_in() {
    mkdir -p "build/$1"
    (cd "build/$1" && ../../configure --quiet --enable-werror "${@:3}")
    make -s -C "build/$1" -j"$(nproc)" "$2" >/dev/null
}

# sanitize SANITIZERS TEST...: as tests/run.sh. A daemon has no standard error, so every process
# reports to a file, and tests/helpers.bash fails the test that leaves one.
sanitize() {
    local name=${1%%,*} status=0
    build_in "$name" all CC=clang --disable-shared --enable-static \
        CFLAGS="-O1 -g -fno-omit-frame-pointer -fsanitize=$1 -fno-sanitize-recover=all"
    make -s -C "build/$name" -j"$(nproc)" all "${TEST_PROGRAMS[@]}" >/dev/null

    SANITIZER_REPORTS=$(mktemp -d)
    chmod 1777 "$SANITIZER_REPORTS"
    export SANITIZER_REPORTS
    export {ASAN,TSAN,UBSAN}_OPTIONS="log_path=$SANITIZER_REPORTS/report"
    UBSAN_OPTIONS+=:print_stacktrace=1
    # These runtimes cannot cope with all the address randomisation of newer kernels.
    setarch --addr-no-randomize tests/run.sh "build/$name" "${@:2}" || status=$?
    rm -rf "$SANITIZER_REPORTS"
    return "$status"
}
