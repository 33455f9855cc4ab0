//! Skipping what modules have stored, where no key depends on it.
//!
//! ```text
//! auxiliary data = F7 | ID | values
//! key metadata   = F3 | count | (class: u32 | values)...       before the key's type
//! values         = (kind | value)... | 0
//! ```

use super::Fault;
use super::input::Input;
use super::notice::{Notice, Notices};

/// The flag of a class of key metadata that a server without its module may skip.
const ALLOW_IGNORE: u32 = 1;

/// The name in a module's ID: nine letters, then ten bits of version.
pub(super) fn name(id: u64) -> String {
    letters(id >> 10, 9)
}

/// The last `count` groups of six bits, as letters.
fn letters(bits: u64, count: u32) -> String {
    const LETTERS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..count).rev().map(|nth| char::from(LETTERS[(bits >> (6 * nth) & 63) as usize])).collect()
}

pub(super) fn skip_aux(input: &mut Input<'_>, notices: &mut Notices) -> Result<(), Fault> {
    notices.add(Notice::ModuleData(name(input.length()?)));
    skip_values(input)
}

/// Fails if a class must not be ignored.
pub(super) fn skip_key_metadata(input: &mut Input<'_>, notices: &mut Notices) -> Result<(), Fault> {
    for _ in 0..input.count()? {
        // Four letters, five bits of version and three of flags.
        let class = u32::from_le_bytes(input.array()?);
        let name = letters((class >> 8).into(), 4);
        if class & ALLOW_IGNORE == 0 {
            return Err(Fault::Module(name));
        }
        notices.add(Notice::KeyMetadata(name));
        skip_values(input)?;
    }
    Ok(())
}

fn skip_values(input: &mut Input<'_>) -> Result<(), Fault> {
    const END: u64 = 0;
    const SIGNED: u64 = 1;
    const UNSIGNED: u64 = 2;
    const FLOAT: u64 = 3;
    const DOUBLE: u64 = 4;
    const STRING: u64 = 5;
    loop {
        match input.length()? {
            END => return Ok(()),
            SIGNED | UNSIGNED => _ = input.length()?,
            FLOAT => _ = input.take(size_of::<f32>())?,
            DOUBLE => _ = input.take(size_of::<f64>())?,
            STRING => _ = input.string()?,
            _ => return Err(Fault::Damaged("a module's value has an unknown form")),
        }
    }
}
