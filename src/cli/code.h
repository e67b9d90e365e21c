#ifndef CCODEFS_CLI_CODE_H
#define CCODEFS_CLI_CODE_H

/* "ccodefs code". argv[0] is "code". Returns the exit status. */
int command_code(int argc, char **argv);

#endif
