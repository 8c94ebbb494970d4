trap '' HUP INT QUIT TERM
session=$1 mark=$2
read -r _
kill -s KILL -- "-$session"
# The numbers in the /proc of another namespace mean other processes here.
read -r own _ </proc/self/stat && [ "$own" = $$ ] || exit
for _ in once again; do
    for file in /proc/[0-9]*/stat; do
        read -r line <"$file" || continue
        # After the program's name come its state, its parent, its group and its session.
        set -- ${line##*) }
        [ "$4" = "$session" ] && kill -s KILL -- "-$3"
    done
    for file in $(grep -ls -e "$mark" /proc/[0-9]*/environ); do
        file=${file#/proc/}
        kill -s KILL "${file%/*}"
    done
done
