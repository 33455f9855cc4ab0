//! Two bytes of options, then a client's input. It must give the same requests however it is cut
//! up, and each request must come back from its own encoding.
#![no_main]

use resp::quoting::{quote, split};
use resp::{Limits, OwnedArgv, ProtocolError, RequestBuffer};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [piece, options, input @ ..] = data else { return };
    let max_bulk = if options & 1 == 0 { usize::MAX / 2 } else { 20 };
    let limits = Limits { max_bulk, authenticated: options & 2 == 0 };
    let whole = parse(input, usize::MAX, limits, usize::MAX);
    assert_eq!(parse(input, usize::from(*piece) + 1, limits, usize::from(options >> 6) + 1), whole);

    let mut encoded = Vec::new();
    for request in &whole.0 {
        resp::encode_request(&mut encoded, request.argv().iter());
        let word = &request.argv()[0];
        assert_eq!(split(quote(word).as_bytes()), Ok(vec![word.to_vec()]));
    }
    assert_eq!(parse(&encoded, usize::MAX, Limits::default(), 64), (whole.0, None));
});

fn parse(
    input: &[u8],
    piece: usize,
    limits: Limits,
    batch: usize,
) -> (Vec<OwnedArgv>, Option<ProtocolError>) {
    let mut buffer = RequestBuffer::default();
    let mut requests = Vec::new();
    for (nth, piece) in input.chunks(piece).enumerate() {
        buffer.extend(piece);
        while buffer.parse(limits, batch) > 0 {
            buffer.pop();
            buffer.unpop();
            requests.push(buffer.pop().expect("a pending request").iter().collect());
        }
        if nth % 16 == 3 {
            buffer.shrink();
        }
    }
    (requests, buffer.error())
}
