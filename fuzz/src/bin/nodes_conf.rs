//! A `nodes.conf`. A node that starts from it must be able to start from the file that it writes.
#![no_main]

use std::time::Duration;

use redis_server_rs::simulation::LoneNode;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Ok(mut node) = LoneNode::start(file) {
        (0..10).for_each(|_| node.wait(Duration::from_secs(4)));
        fuzz::assert_restarts(&node);
    }
});
