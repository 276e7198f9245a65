# What scripts/bench and scripts/drift-table share. Set RADAR_ODOM to measure another binary.

source "$(dirname "${BASH_SOURCE[0]}")/setup.sh"

# measure PROGRAM [ARGUMENT]...: runs a program of benches/ on a release build.
measure() {
  if [ -z "${RADAR_ODOM:-}" ]; then
    need_rust
    (cd "$root" && cargo build --release --locked)
  fi
  need_python_tools
  env -u PYTHONPATH RADAR_ODOM_CACHE="$cache" \
    RADAR_ODOM="${RADAR_ODOM:-${CARGO_TARGET_DIR:-$root/target}/release/radar_odom}" \
    "$tools/bin/python" "$root/benches/$1" "${@:2}"
}
