#!/bin/sh
# Adds the total to each order of one part.
set -eu
echo "$1" >>"audit/$2"
forrst op fetch "$1" "$2" -o "$FORRST_STATE_DIR/part.csv"
awk -F , '{ print $0 "," $2 * $3 }' "$FORRST_STATE_DIR/part.csv" | forrst op artifact totals.csv -
