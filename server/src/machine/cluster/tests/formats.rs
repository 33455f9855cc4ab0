//! Packets and files, beside those of real nodes.

use std::time::Duration;

use fastrand::Rng;

use super::world::{config, context, read_view};
use crate::machine::cluster::names::Transport;
use crate::machine::cluster::packet::{self, BadPacket, Beat, Body, Extension, Packet};
use crate::machine::cluster::view::View;

macro_rules! fixture {
    ($name:literal) => {
        include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/", $name)).as_slice()
    };
}

/// One packet of each kind that a run has shown, in the order of the kinds.
const PACKETS: [&[u8]; 2] = [fixture!("redis-7.0-bus-packets"), fixture!("redis-8.6-bus-packets")];
const FILE: &[u8] = fixture!("redis-8.6-nodes.conf");

fn split(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || bytes.split_off(..packet::announced_len(bytes, 9999).unwrap()?))
}

fn parse(bytes: &[u8]) -> Result<Packet<'_>, BadPacket> {
    Packet::parse(bytes, Transport::Plain)
}

#[test]
fn the_packets_of_real_nodes_are_read_and_written_as_they_came() {
    for bytes in PACKETS.into_iter().flat_map(split) {
        let packet = parse(bytes).unwrap();
        let written = packet.encode(Transport::Plain);
        assert_eq!(parse(&written).as_ref(), Ok(&packet));
        assert_eq!(packet.header.endpoint.bus_port, packet.header.endpoint.plain_port + 1000);
        match packet.body {
            // Redis 8 has an extension more, and flags of its own in the gossip.
            Body::Heartbeat(heartbeat) => {
                let is_named =
                    |it: &_| matches!(it, Extension::Hostname(it) if it.ends_with(".example"));
                assert!(heartbeat.beat == Beat::Meet || heartbeat.extensions.iter().any(is_named));
            }
            Body::Publish { message, .. } => assert_eq!(message, b"hello"),
            _ => assert_eq!((written.len(), &written[..2250]), (bytes.len(), &bytes[..2250])),
        }
    }
}

#[test]
fn a_packet_that_is_cut_or_padded_is_refused() {
    for bytes in split(PACKETS[0]) {
        for len in (8..bytes.len() + 9).filter(|&len| len != bytes.len()) {
            let mut changed = bytes.to_vec();
            changed.resize(len, 0);
            changed[4..8].copy_from_slice(&(len as u32).to_be_bytes());
            assert_eq!(parse(&changed), Err(BadPacket::Length), "{len} of {}", bytes.len());
        }
    }
    assert_eq!(packet::announced_len(b"GE", 9999), Err(BadPacket::Foreign));
    assert_eq!(packet::announced_len(b"RCmb\xff\0\0\0", 9999), Err(BadPacket::TooLong));
}

#[test]
fn a_count_or_a_length_that_leads_out_of_the_packet_is_refused() {
    let ping = split(PACKETS[1]).next().unwrap();
    let extensions = 2256 + 104 * usize::from(ping[15]);
    // The gossip's count, the extensions', and the length of the first of those.
    for (at, byte) in
        [(14, 0xff), (15, ping[15] + 1), (2214, 1), (extensions, 0x40), (extensions + 3, 0)]
    {
        let mut changed = ping.to_vec();
        changed[at] = byte;
        assert!(parse(&changed).is_err(), "{at}");
    }
}

/// Without the times and the states of the links.
fn lasting(file: &str) -> Vec<String> {
    let line = |line: &str| {
        let words = line.split(' ').enumerate();
        let is_lasting = |(at, _): &(usize, _)| line.starts_with("vars") || ![4, 5, 7].contains(at);
        Vec::from_iter(words.filter(is_lasting).map(|(_, word)| word)).join(" ")
    };
    let mut lines = Vec::from_iter(file.lines().map(line));
    lines.sort();
    lines
}

#[test]
fn the_files_of_real_nodes_are_written_back_whole() {
    let (config, now) = (config(""), Duration::ZERO);
    let old = fixture!("redis-7.0-nodes.conf");
    for file in [old, FILE, fixture!("valkey-9.1-nodes.conf"), fixture!("own-nodes.conf")] {
        let text = str::from_utf8(file).unwrap();
        let view = read_view(text, now, &mut Rng::with_seed(1));
        let mut written = view.to_file(&context(&config, now));
        for node in view.nodes().iter().filter(|_| file == old) {
            written = written.replace(&format!(",tls-port=0,shard-id={}", node.shard), "");
        }
        assert_eq!(lasting(&written), lasting(text));
    }
}

#[test]
fn damage_to_a_file_is_named_with_its_line() {
    for (old, new, complaint) in [
        ("cdc0955f", "cdc", "line 1 has an invalid node ID"),
        (":7202@", ":72020@", "line 4 has an invalid address"),
        ("master,fail", "master,tired", "line 3 has an unknown flag"),
        ("0-5460", "0-16384", "line 1 has an invalid slot"),
        ("10923-", "5-", "line 4 has a slot that another node has too"),
        ("[5461->-1", "[5461->-2", "line 2 has a slot in transit to or from an unknown node"),
        ("myself,master", "myself,slave", "line 2 has a primary that the file does not list"),
        ("myself,", "", "no line is marked myself"),
        ("Epoch 5 last", "Epoch x last", "line 5 has an invalid epoch"),
        ("vars currentEpoch 5 lastVoteEpoch 5", "", "it ends before its vars line"),
    ] {
        let text = str::from_utf8(FILE).unwrap().replace(old, new);
        let lines = Vec::from_iter(text.lines().map(Vec::from));
        let read =
            View::from_file(&lines, Transport::Plain, Duration::ZERO, &mut Rng::with_seed(1));
        let damage = read.err().map(|damage| damage.to_string()).unwrap_or_default();
        assert!(damage.starts_with(complaint), "{new}: {damage}");
    }
}
