# shellcheck shell=sh
# Leaves a mark as soon as it is read, which no test allows.

touch /tmp/ran
