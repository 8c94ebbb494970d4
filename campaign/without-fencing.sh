#!/usr/bin/env bash
# Shows that the checker can fail: builds a copy of the sources in which a worker's steps and results
# ignore its lease token, and succeeds only if the campaign then reports a stale write on each store.
set -euo pipefail
cd "$(dirname "$0")/.."

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
mkdir "$copy/sources"
git ls-files -z --cached --others --exclude-standard | tar -c --null -T - | tar -x -C "$copy/sources"
cd "$copy/sources"

fenced=(forrst-server/src/store/operations/{lease,transitions}.rs)
# Renewals keep their fence. Without it a stale worker is never told to stop, and can hang its operation.
sed -i -E "/^(pub.crate. )?const (HELD|FENCE)/s/token = :token/(token = :token OR true)/
    /:lease\", HELD/s/HELD/\" {each} WHERE id = :id AND token = :token AND phase = 'running'\"/" "${fenced[@]}"
for file in "${fenced[@]}"; do
    grep -q 'OR true' "$file" || { echo "the fence is no longer where $0 looks for it" >&2; exit 2; }
done

# The target directory is shared for its compiled dependencies. Another version number keeps the patched
# crates apart from the real ones, and another name does the same for the binary.
sed -i -E '/^(forrst-|version )/s/(version = "[^"]*)"/\1-unfenced"/' Cargo.toml
sed -i 's/^name = "campaign"$/name = "unfenced"/' campaign/Cargo.toml
touch "${fenced[@]}"
cargo build --workspace --example unfenced --target-dir "$target"
mv "$target/debug/examples/unfenced" "$copy/"
rm -f "$target"/debug/examples/unfenced*

# Whether a stalled worker wakes into another's attempt is a matter of timing, so it gets a few seeds.
caught() {
    for seed in 1 2 3 4 5; do
        "$copy/unfenced" --store "$1" --seed "$seed" --operations 2000 --faults 10 | tee "$copy/report" || true
        rm -rf "$(sed -n '1s/.* are in //p' "$copy/report")"
        grep -q '^VIOLATION StaleWrite' "$copy/report" && return
    done
    echo "the checker missed the lack of fencing on $1" >&2
    return 1
}

for store in sqlite postgres; do
    caught "$store"
done
echo "the checker caught the lack of fencing on both stores"
