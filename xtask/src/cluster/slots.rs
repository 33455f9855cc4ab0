//! The slot of a key, as a client works it out.

use crate::connection::Command;

/// The number of slots.
pub const SLOTS: u16 = 16384;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot(pub u16);

impl Slot {
    pub fn of_key(key: &[u8]) -> Self {
        let tag = key.iter().position(|&byte| byte == b'{').and_then(|open| {
            let rest = &key[open + 1..];
            Some(&rest[..rest.iter().position(|&byte| byte == b'}')?])
        });
        Self(crc16(tag.filter(|tag| !tag.is_empty()).unwrap_or(key)) % SLOTS)
    }

    /// That of the first key in `commands`. If they have none, it is any slot.
    pub fn of_request(commands: &[Command]) -> Self {
        Self::of_key(commands.iter().find_map(first_key).map_or(&[], Vec::as_slice))
    }
}

/// It knows the commands that the tasks send.
fn first_key(argv: &Command) -> Option<&Vec<u8>> {
    match &argv[0][..] {
        b"EVAL" => argv.get(3),
        b"XGROUP" => argv.get(2),
        b"XREAD" | b"XREADGROUP" => argv.iter().skip_while(|word| *word != b"STREAMS").nth(1),
        _ => argv.get(1),
    }
}

/// The XMODEM variant.
fn crc16(bytes: &[u8]) -> u16 {
    let shift = |crc: u16, _| (crc << 1) ^ if crc & 0x8000 == 0 { 0 } else { 0x1021 };
    bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ (u16::from(byte) << 8), shift))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_first_tag_that_is_not_empty_counts() {
        assert_eq!(Slot::of_key(b"123456789"), Slot(0x31C3));
        assert_eq!(Slot::of_key(b"a{123456789}{b}"), Slot(0x31C3));
        assert_ne!(Slot::of_key(b"a{}{123456789}"), Slot(0x31C3));
    }
}
