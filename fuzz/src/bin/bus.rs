//! Packets of the cluster bus, back to back, for a node that knows the senders of the seeds. Whatever it
//! comes to believe, it must be able to start from the file that it writes.
#![no_main]

use std::time::Duration;

use redis_server_rs::simulation::LoneNode;

const FILE: &str = include_str!("../../../server/tests/fixtures/redis-8.6-nodes.conf");
/// Two bytes that a packet's header does not use choose its link, and the seconds before it.
const CHOICES: usize = 2254;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut node, mut rest) = (LoneNode::start(FILE.as_bytes()).unwrap(), input);
    while let Some(&len) = rest.get(4..).and_then(<[u8]>::first_chunk) {
        let (packet, more) = rest.split_at((u32::from_be_bytes(len) as usize).clamp(8, rest.len()));
        let choice = |at| packet.get(CHOICES + at).map_or(0, |byte: &u8| byte % 16);
        node.wait(Duration::from_secs(choice(1).into()));
        let _ = node.receive(choice(0).into(), packet);
        rest = more;
    }
    fuzz::assert_restarts(&node);
});
