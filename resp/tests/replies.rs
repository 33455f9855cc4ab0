//! What the writer writes, in both protocols, and that the decoder reads it back.

use std::sync::Arc;

use resp::{Aggregate, Decoder, Frame, InvalidReply, Protocol, Reply};

fn decode(bytes: &[u8], piece: usize) -> Result<Vec<Frame>, InvalidReply> {
    let mut decoder = Decoder::default();
    let mut frames = Vec::new();
    for piece in bytes.chunks(piece) {
        decoder.extend(piece);
        while let Some(frame) = decoder.next_frame()? {
            frames.push(frame);
        }
    }
    Ok(frames)
}

#[test]
fn each_protocol_has_its_spelling() {
    let resp2 = "*2\r\n$1\r\nk\r\n$3\r\n1.5\r\n*0\r\n$-1\r\n*-1\r\n:1\r\n$2\r\nhi\r\n-ERR a b\r\n";
    let resp3 = "%1\r\n$1\r\nk\r\n,1.5\r\n~0\r\n_\r\n_\r\n#t\r\n=6\r\ntxt:hi\r\n-ERR a b\r\n";
    for (protocol, expected) in [(Protocol::Resp2, resp2), (Protocol::Resp3, resp3)] {
        let mut reply = Reply::new(protocol);
        reply.map(1);
        reply.field("k").double("1.5");
        reply.set(0);
        reply.null();
        reply.null_array();
        reply.boolean(true);
        reply.verbatim(b"txt", "hi");
        reply.error("ERR a\nb");
        let bytes = reply.take_bytes();
        assert_eq!(bytes, expected.as_bytes());
        assert_eq!(decode(&bytes, 1).unwrap().len(), 7);
        assert_eq!(decode(&bytes, 1), decode(&bytes, 1000));
    }
}

fn write_random(reply: &mut Reply, rng: &mut fastrand::Rng, depth: u8) -> Frame {
    if depth > 0 && rng.bool() {
        let place = reply.defer();
        let elements: Vec<_> =
            (0..rng.u8(..5)).map(|_| write_random(reply, rng, depth - 1)).collect();
        if rng.u8(..5) == 0 {
            reply.cancel(place);
            reply.null();
            return Frame::NullBulk;
        }
        reply.finish(place, Aggregate::Array, elements.len());
        return Frame::Array(elements);
    }
    let longest = if rng.bool() { 30 } else { 30_000 };
    let string: Arc<[u8]> = vec![rng.u8(..); rng.usize(..longest)].into();
    if rng.bool() {
        reply.bulk(&string)
    } else {
        reply.shared_bulk(&string)
    }
    Frame::Bulk(string.to_vec())
}

#[test]
fn deferred_and_shared_replies_survive_short_writes() {
    let mut rng = fastrand::Rng::with_seed(3);
    let mut reply = Reply::default();
    let mut written = Vec::new();
    let mut wire = Vec::new();
    for _ in 0..1000 {
        written.push(write_random(&mut reply, &mut rng, 3));
        let mut room = vec![0; rng.usize(..60_000)];
        let (taken, _) = reply.send(&mut &mut room[..]).unwrap();
        wire.extend_from_slice(&room[..taken]);
    }
    wire.extend(reply.take_bytes());
    assert!(decode(&wire, 4096) == Ok(written));
}

#[test]
fn bad_replies_are_refused() {
    let deep = "*1\r\n".repeat(2000);
    for input in
        ["?\r\n", ":1x\r\n", "$1\r\nab\r\n", "=1\r\na\r\n", "%9999999999999999999\r\n", &deep]
    {
        assert_eq!(decode(input.as_bytes(), 64), Err(InvalidReply), "{input:?}");
    }
    assert_eq!(decode(b"*999999999999\r\n$999999999999\r\n", 64), Ok(vec![]));
}

#[test]
fn a_reply_stops_growing_at_its_limit_and_can_be_taken_back() {
    let mut reply = resp::Reply::default();
    reply.set_limit(Some(50_000));
    reply.ok();
    let start = reply.defer();
    for length in 0..2000 {
        let inner = reply.defer();
        reply.shared_bulk(&vec![b'x'; length * 10]);
        reply.finish(inner, resp::Aggregate::Array, 1);
    }
    assert!(reply.is_over_limit() && reply.len() < 100_000);
    reply.cancel(start);
    assert!(!reply.is_over_limit());
    assert_eq!(reply.take_bytes(), b"+OK\r\n");
}

#[test]
fn a_big_reply_counts_until_it_is_sent_and_then_leaves_no_room_behind() {
    let mut reply = Reply::default();
    let big = vec![0; 1 << 20];
    let held = |reply: &Reply| reply.buffer_usage().1 + reply.block_usage().1 + reply.list_memory();
    reply.bulk(&big);
    reply.send(&mut std::io::sink()).unwrap();
    assert!(held(&reply) < 100_000);

    let start = reply.defer();
    reply.bulk(&big);
    reply.cancel(start);
    assert!(held(&reply) < 100_000);

    reply.bulk(&big);
    reply.send(&mut &mut big.clone()[..]).unwrap();
    assert!(reply.len() < 100 && held(&reply) > big.len());
    reply.send(&mut std::io::sink()).unwrap();
    assert!(held(&reply) < 100_000);
}
