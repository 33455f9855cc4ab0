//! Defragmentation on the real allocator: pages that deletions leave mostly empty are given up.

use crate::support::{Process, wait_for};

/// Runs the Lua statement `add` for each `i` up to `count`, and then `remove` for nine in ten.
/// Defragmentation must then free two thirds of the pages that are left, and change no data.
#[track_caller]
fn assert_compacts(count: u32, add: &str, remove: &str) {
    let flags = "--enable-debug-command yes --activedefrag no --active-defrag-cycle-min 99";
    let server = Process::start(&[&["--save", ""][..], &Vec::from_iter(flags.split(' '))].concat());
    let mut client = server.connect();
    let call =
        "local function r(...) redis.call(...) end local function x(n) return ('x'):rep(n) end";
    for body in [add.into(), format!("if i % 10 > 0 then {remove} end")] {
        client.call(&["EVAL", &format!("{call} for i = 1, {count} do {body} end"), "0"]);
    }
    client.ask("SCRIPT FLUSH SYNC");
    let digest = client.ask("DEBUG DIGEST");
    let waste = wait_for("the waste to show", || {
        Some(client.figure("allocator_frag_bytes")).filter(|&bytes| bytes > 12 << 20)
    });
    assert_eq!(client.figure("active_defrag_hits"), 0);

    client.ask("CONFIG SET activedefrag yes");
    wait_for("the waste to go", || {
        let is_over = client.figure("active_defrag_running") == 0;
        (is_over && client.figure("allocator_frag_bytes") < waste / 3).then_some(())
    });
    assert!(client.figure("active_defrag_hits") > u64::from(count / 20));
    assert!(client.figure("active_defrag_key_hits") > 0);
    assert_eq!(client.ask("DEBUG DIGEST"), digest);
}

#[test]
fn keys_in_the_pool_move() {
    assert_compacts(50_000, "r('SET', i, x(400))", "r('DEL', i)");
}

#[test]
fn strings_above_the_pools_sizes_move() {
    assert_compacts(20_000, "r('SET', i, x(1200))", "r('DEL', i)");
}

#[test]
fn listpacks_move() {
    assert_compacts(20_000, "r('RPUSH', i, x(1200))", "r('DEL', i)");
}

#[test]
fn the_members_of_big_values_move() {
    assert_compacts(50_000, "r('HSET', 'k', i, x(400))", "r('HDEL', 'k', i)");
    assert_compacts(50_000, "r('SADD', 'k', i .. x(400))", "r('SREM', 'k', i .. x(400))");
    assert_compacts(20_000, "r('ZADD', 'k', i, i .. x(1200))", "r('ZREM', 'k', i .. x(1200))");
}
