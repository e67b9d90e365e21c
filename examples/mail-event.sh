#!/bin/sh
# Mails each event, with the volume's status: mount with -o on_event=/path/to/this/file.
# Needs mail(1). Copy it to change the recipient, or set MAILTO for the daemon.
event=$1
volume=$2
message=$3

{
    printf '%s\n\n' "$message"
    ccodefs status "$volume"
} 2>&1 | mail -s "ccodefs on $(uname -n): $event" "${MAILTO:-root}"
