#!/bin/sh
# Splits a CSV of orders, has its parts totalled in parallel, and delivers the whole once it is approved.
set -eu
id=$FORRST_OPERATION_ID
mkdir -p outbox audit

# A step runs a program, so each stage is this script again, with another first word.
case $1 in
--split)
    echo "$id" >>audit/split
    touch "outbox/$id.reserved"
    tail -n +2 "$2" | split -l 2 - "$FORRST_STATE_DIR/rows-"
    number=0
    for path in "$FORRST_STATE_DIR"/rows-*; do
        forrst op artifact "part-$number" "$path"
        echo "{\"source\": \"$id\", \"part\": \"part-$number\"}"
        number=$((number + 1))
    done
    exit
    ;;
--merge)
    echo "$id" >>audit/merge
    echo order,quantity,cents,total >"$FORRST_STATE_DIR/totals.csv"
    # Each line of its input begins with {"operation_id":"ID".
    cut -d '"' -f 4 | while read -r child; do
        forrst op fetch "$child" totals.csv >>"$FORRST_STATE_DIR/totals.csv"
    done
    forrst op artifact totals.csv "$FORRST_STATE_DIR/totals.csv"
    exit
    ;;
--deliver)
    echo "$id" >>audit/deliver
    forrst op fetch "$id" totals.csv -o "outbox/$id.csv"
    rm -f "outbox/$id.reserved"
    exit
    ;;
esac

forrst op undo release orders.release "{\"import\": \"$id\"}"
parts=$(forrst op step split -- sh "$0" --split "$1")
ends=$(echo "$parts" | forrst op map parts orders.total --concurrency 8)
case $ends in *'"errors":'*) forrst op fail PART_FAILED "a part could not be totalled" --permanent ;; esac
echo "$ends" | forrst op step merge -- sh "$0" --merge

forrst op progress 80% "Waiting for a manager"
verdict=$(forrst op wait approval verdict --timeout 3d)
case $verdict in
'{"type":"verdict","body":true,'*) forrst op step deliver -- sh "$0" --deliver ;;
*) forrst op fail REJECTED "no manager has approved the import" --permanent ;;
esac
forrst op result "{\"delivered\": \"outbox/$id.csv\"}"
