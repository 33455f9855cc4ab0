//! Files that people edit: read as whatever editor saved them, and replaced in one step.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use ::persistence::{Disk, Storage};

/// The lines of a file, without their ends.
pub fn read_lines(path: &Path) -> io::Result<Vec<Vec<u8>>> {
    lines(&fs::read(path)?)
}

/// Splits a text at LF, CRLF or CR. UTF-16 and UTF-32 become UTF-8; any other bytes stay as they
/// are.
pub fn lines(bytes: &[u8]) -> io::Result<Vec<Vec<u8>>> {
    let damaged = || io::Error::new(ErrorKind::InvalidData, "its UTF-16 or UTF-32 is damaged");
    let text = decode(bytes).ok_or_else(damaged)?;
    // DOS tools end a file with Ctrl-Z.
    let mut rest = text.strip_suffix(b"\x1a").unwrap_or(&text);
    let mut lines = Vec::new();
    while !rest.is_empty() {
        let (line, end) = rest.split_at(memchr::memchr2(b'\r', b'\n', rest).unwrap_or(rest.len()));
        // Files that were joined have a byte-order mark at the start of each part.
        lines.push(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).to_vec());
        rest = end.strip_prefix(b"\r\n").or(end.get(1..)).unwrap_or_default();
    }
    Ok(lines)
}

/// A wide encoding shows in its byte-order mark, or in the zeros of a first character that is
/// ASCII.
fn decode(bytes: &[u8]) -> Option<Vec<u8>> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (units, []) = bytes.as_chunks() else { return None };
        char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok).collect()
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| {
        let (units, []) = bytes.as_chunks() else { return None };
        units.iter().copied().map(unit).map(char::from_u32).collect()
    };
    let text: Option<String> = match bytes {
        [_, _, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, _, _, ..] => utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => return Some(bytes.to_vec()),
    };
    text.map(String::into_bytes)
}

/// The lines that are neither blank nor comments, with their numbers.
///
/// Passwords and patterns may be any bytes, so none are rejected or converted. A warning is logged
/// for those that an editor would show differently.
pub fn statements<'a>(
    lines: &'a [Vec<u8>],
    path: &Path,
) -> impl Iterator<Item = (&'a [u8], usize)> {
    let lines = lines.iter().map(|line| line.trim_ascii()).zip(1..);
    lines.filter(|(line, _)| !matches!(line, [] | [b'#', ..])).inspect(move |(line, number)| {
        let doubt = match str::from_utf8(line) {
            Err(_) => "is not UTF-8 and is taken byte for byte; if it is text, save it as UTF-8",
            Ok(text) if text.contains('\u{a0}') => {
                "has a no-break space, which does not part words"
            }
            Ok(_) => return,
        };
        log!(Warning, "Line {number} of {} {doubt}", path.display());
    })
}

/// Replaces a file so that a crash leaves the old one or the new one. It keeps its permissions,
/// and a link to it stays a link. A new file is for its owner alone.
pub fn replace(path: &Path, lines: &[Vec<u8>]) -> io::Result<()> {
    let text = lines.iter().flat_map(|line| [line, &b"\n"[..]]).collect::<Vec<_>>().concat();
    replace_locked(path, &text, &mut None)
}

/// Like [`replace`]. If `lock` holds the old file's lock, it gets the new one's, with no gap between.
pub fn replace_locked(path: &Path, text: &[u8], lock: &mut Option<fs::File>) -> io::Result<()> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let directory = path.parent().ok_or(ErrorKind::IsADirectory)?;
    let mut new = tempfile::NamedTempFile::new_in(directory)?;
    new.write_all(text)?;
    if lock.is_some() {
        new.as_file().lock()?;
    }
    if let Ok(old) = fs::metadata(&path) {
        // Only root may change a file's owner. For anyone else, the new file stays theirs.
        let _ = fchown(new.as_file(), Some(old.uid()), Some(old.gid()));
        new.as_file().set_permissions(old.permissions())?;
    }
    new.as_file().sync_all()?;
    let new = new.persist(&path)?;
    if let Some(lock) = lock {
        *lock = new;
    }
    Disk.sync_folder(directory)
}

#[cfg(test)]
mod tests {
    use super::lines;

    #[test]
    fn every_way_of_saving_gives_the_same_lines() {
        let expected = ["a é", "", "b"].map(Vec::from);
        for text in ["a é\n\nb\n", "a é\r\n\r\nb", "a é\r\rb\r\x1a", "\u{feff}a é\n\n\u{feff}b"]
        {
            let forms: [Vec<u8>; 5] = [
                text.into(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            forms.iter().for_each(|form| assert_eq!(lines(form).unwrap(), expected, "{form:?}"));
        }
    }

    #[test]
    fn latin_1_stays_and_torn_utf_16_is_refused() {
        assert_eq!(lines(b"# caf\xe9").unwrap(), [b"# caf\xe9"]);
        assert!(lines(b"\xff\xfea\0b").is_err());
    }
}
