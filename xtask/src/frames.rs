//! Looking into replies.

use resp::Frame;

/// An aggregate's elements; a map's keys and values by turns.
pub fn elements(frame: &Frame) -> Option<Vec<&Frame>> {
    match frame {
        Frame::Array(all) | Frame::Set(all) | Frame::Push(all) => Some(all.iter().collect()),
        Frame::Map(pairs) => Some(pairs.iter().flat_map(|(key, value)| [key, value]).collect()),
        _ => None,
    }
}

/// The strings in `reply`, sorted so that a run does not depend on the peer's hash seed.
pub fn strings(reply: &Frame) -> Vec<Vec<u8>> {
    let mut strings = Vec::new();
    for element in elements(reply).unwrap_or_default() {
        if let Frame::Bulk(string) = element {
            strings.push(string.clone());
        }
    }
    strings.sort_unstable();
    strings
}
