trap '' HUP INT QUIT TERM
session=$1 mark=$2 found=' '
read -r _
# Each is stopped first, so that it forks no more and its children keep it as their parent.
take() {
    case $found in *" $1 "*) return ;; esac
    kill -s STOP "$1"
    found="$found$1 " grew=yes
}
# The numbers in the /proc of another namespace mean other processes here.
if read -r own _ </proc/self/stat && [ "$own" = $$ ]; then
    for file in $(grep -ls -e "$mark" /proc/[0-9]*/environ); do
        file=${file#/proc/}
        take "${file%/*}"
    done
    grew=yes
    while [ "$grew" ]; do
        grew=
        for file in /proc/[0-9]*/stat; do
            read -r line <"$file" || continue
            # After the program's name come its state, its parent, its group and its session.
            set -- ${line##*) }
            case $found in *" $2 "*) take "${line%% *}" ;; esac
            [ "$4" = "$session" ] && take "${line%% *}"
        done
    done
fi
kill -s KILL -- "-$session" $found
