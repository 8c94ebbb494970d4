#!/usr/bin/env bash
# Shows that the checker can fail. For each bug below it builds a copy of the sources with that bug, and
# succeeds only if the campaign then reports the violation that the bug should cause.
# Usage: campaign/seeded-bugs.sh [--dry-run] [BUG]...   A dry run only checks that each bug still fits the sources.
set -euo pipefail
cd "$(dirname "$0")/.."

# Each bug names its violation and its stores, and then makes its edits.
bug_fencing() {
    expect StaleWrite sqlite postgres
    # Renewals keep their fence. Without it a stale worker is never told to stop, and can hang its operation.
    edit store/operations/lease.rs 'EXTEND, HELD' "EXTEND, \" {each} WHERE token = :token AND id = :id AND phase = 'running'\""
    edit store/operations/lease.rs 'id = :id AND token = :token AND phase = '\'running\''";' "id = :id AND (token = :token OR true) AND phase = 'running'\";"
    edit store/operations/transitions/subject.rs 'token = :token AND phase = :phase' '(token = :token OR true) AND phase = :phase'
}
bug_no_sync() {
    expect Lost sqlite
    edit store/backend/sqlite/schema.rs 'synchronous = FULL' 'synchronous = NORMAL'
}
bug_no_wait_for_the_disk() {
    expect Lost postgres
    edit store/backend/postgres/begin.rs "'synchronous_commit', 'on'" "'synchronous_commit', 'off'"
}
bug_no_wait_for_the_standby() {
    expect Lost postgres
    edit store/backend/postgres/begin.rs "'synchronous_commit', 'on'" "'synchronous_commit', 'local'"
}
bug_short_sleep() {
    expect WokeEarly sqlite
    edit engine/handler/workflow.rs 'now + millis(bounded(duration))' 'now + millis(bounded(duration)) / 2'
}
bug_newest_message_first() {
    expect WrongMessage sqlite
    edit store/parts/news.rs 'SELECT min(seq)' 'SELECT max(seq)'
}
bug_wide_window() {
    expect WrongFanOut sqlite
    edit model/family.rs 'window.saturating_sub(self.active)' '(window + 1).saturating_sub(self.active)'
}
bug_oldest_undo_first() {
    expect WrongUndo sqlite
    edit store/family/tend.rs 'SELECT max(slot)' 'SELECT min(slot)'
}
bug_every_node_ticks() {
    expect WrongTick sqlite
    edit store/fleet/tick.rs 'next_at = :time))' 'next_at >= :time))'
}
bug_lock_ends_with_its_ttl() {
    expect LockShared sqlite
    edit store/stakes/ledger.rs '=> self.is_at_work,' '=> self.is_at_work && self.ends_at > now,'
}
bug_retry_skips_artifact() {
    expect WrongArtifact sqlite
    edit engine/handler/artifacts.rs 'let is_replayed =' 'let is_replayed = attempt.row.attempt > 1 ||'
}

expect() {
    violation=$1
    stores=("${@:2}")
}

edit() {
    local file=forrst-server/src/$1 text
    text=$(<"$file")
    [[ $text == *"$2"* ]] || { echo "$0: $file no longer has: $2" >&2; exit 2; }
    [[ -e $file.sound ]] || cp "$file" "$file.sound"
    printf '%s\n' "${text//"$2"/"$3"}" >"$file"
    edited+=("$file")
}

# Some bugs show only if a fault comes at the right moment, so each gets a few seeds.
caught() {
    for seed in 1 2 3 4 5; do
        "$copy/seeded" --store "$1" --seed "$seed" --operations 2000 --faults 10 >"$copy/report" 2>&1 || true
        rm -rf "$(sed -n '1s/.* are in //p' "$copy/report")"
        if grep "^VIOLATION $violation " "$copy/report" | sed "s/ op_.*//; s/^/$bug on $1, seed $seed: /"; then
            return
        fi
    done
    cat "$copy/report" >&2
    echo "the checker missed the bug $bug on $1" >&2
    return 1
}

dry_run=
[[ ${1:-} != --dry-run ]] || { dry_run=1; shift; }
bugs=("$@")
((${#bugs[@]})) || mapfile -t bugs < <(compgen -A function bug_ | sed 's/^bug_//')

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
mkdir "$copy/sources"
git ls-files -z --cached --others --exclude-standard | tar -c --null -T - | tar -xm -C "$copy/sources"
cd "$copy/sources"
# The target directory is shared for its compiled dependencies. Another version number keeps the patched
# crates apart from the real ones, and another name does the same for the binary.
sed -i -E '/^(forrst-|version )/s/(version = "[^"]*)"/\1-seeded"/' Cargo.toml ./*/Cargo.toml
sed -i 's/^name = "campaign"$/name = "seeded"/' campaign/Cargo.toml

for bug in "${bugs[@]}"; do
    edited=()
    "bug_$bug"
    if [[ -z $dry_run ]]; then
        cargo build --quiet --workspace --example seeded --target-dir "$target"
        cp "$target/debug/examples/seeded" "$copy/"
        for store in "${stores[@]}"; do
            caught "$store"
        done
    fi
    for file in "${edited[@]}"; do
        cp "$file.sound" "$file"
    done
done
[[ -n $dry_run ]] || echo "the checker caught every bug"
