//! The two forms of a listpack. They differ in the size that ends an entry of exactly 16,383,
//! 2,097,151 or 268,435,455 bytes, and a server that writes one form refuses the other.
//!
//! | form | for 16,383 | written by |
//! | --- | --- | --- |
//! | long | `00 FF FF` | Redis up to 8.6, Valkey up to 9.0, and this crate in memory |
//! | short | `7F FF` | Valkey 9.1, Redis 8.8 |

use std::borrow::Cow;

use super::HEADER;
use super::entry::{SMALLEST_WITH_TWO_FORMS, decode, short_trailer, trailer, trailer_size};

/// The bytes of a [`super::Listpack`] in the form of Valkey 9.1.
pub fn with_short_trailers(listpack: &[u8]) -> Cow<'_, [u8]> {
    if listpack.len() < SMALLEST_WITH_TWO_FORMS {
        return listpack.into();
    }
    let shorten = |bytes: &mut Vec<u8>, body| match short_trailer(body) {
        Some(short) => bytes.extend(short),
        None => bytes.extend(trailer(body)),
    };
    rewrite(listpack, shorten).map_or(listpack.into(), Cow::Owned)
}

/// A well-formed listpack in the long form, unless that is too big for its header.
pub(super) fn with_long_trailers(listpack: &[u8]) -> Option<Vec<u8>> {
    rewrite(listpack, |bytes, body| bytes.extend(trailer(body)))
}

/// Copies a listpack of either form, and lets `end_entry` write each trailer.
fn rewrite(listpack: &[u8], end_entry: impl Fn(&mut Vec<u8>, usize)) -> Option<Vec<u8>> {
    let (header, mut rest) = listpack.split_at_checked(HEADER)?;
    let mut bytes = header.to_vec();
    while let Some((_, body)) = decode(rest) {
        bytes.extend_from_slice(&rest[..body]);
        end_entry(&mut bytes, body);
        let after_short = short_trailer(body).and_then(|short| rest[body..].strip_prefix(short));
        rest = after_short.or_else(|| rest.get(body + trailer_size(body)..))?;
    }
    bytes.extend_from_slice(rest);
    let size = u32::try_from(bytes.len()).ok()?;
    bytes[..4].copy_from_slice(&size.to_le_bytes());
    Some(bytes)
}
