//! The size of a piece, then a server's output. It must give the same replies however it is cut up.
#![no_main]

use resp::{Decoder, Frame, InvalidReply};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&piece, input)) = data.split_first() else { return };
    assert_eq!(decode(input, usize::from(piece) + 1), decode(input, usize::MAX));
});

fn decode(input: &[u8], piece: usize) -> (Vec<Frame>, Option<InvalidReply>) {
    let mut decoder = Decoder::default();
    let mut frames = Vec::new();
    for piece in input.chunks(piece) {
        decoder.extend(piece);
        while let Some(frame) = decoder.next_frame().transpose() {
            match frame {
                Ok(frame) => frames.push(frame),
                Err(error) => return (frames, Some(error)),
            }
        }
    }
    (frames, None)
}
