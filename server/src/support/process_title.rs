//! The process's title: what `ps` shows in place of the command line, which may hold passwords.
//!
//! Linux shows the memory in which it passed the arguments. A longer title runs on into that of the
//! environment, which is therefore copied elsewhere first.
#![allow(unsafe_code)]

use std::ffi::c_char;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::sync::{Mutex, PoisonError};

unsafe extern "C" {
    static mut environ: *mut *mut c_char;
}

struct Area {
    /// The memory of the arguments, and of the environment if that follows.
    bytes: &'static mut [u8],
    /// How much of it held the arguments.
    arguments: usize,
    /// The first argument.
    program: Vec<u8>,
}

/// Only the main thread uses it, so a forked child finds the lock free.
static AREA: Mutex<Option<Area>> = Mutex::new(None);

/// Lets [`set`] work. It must come before the first thread is started, and nothing may read the
/// process's arguments after it.
pub fn prepare() -> io::Result<()> {
    let mut area = AREA.lock().unwrap_or_else(PoisonError::into_inner);
    let stat = std::fs::read("/proc/self/stat")?;
    let (start, arguments_end, end) = bounds(&stat).ok_or(io::ErrorKind::Unsupported)?;
    if area.is_some() {
        return Ok(());
    }
    let program = std::env::args_os().next().unwrap_or_default().into_vec();
    // SAFETY: no other thread runs, and `environ` is null or a writable array of C strings that a
    // null ends. Each is replaced by an equal one that is never freed.
    unsafe {
        let mut variable = environ;
        while !variable.is_null() && !(*variable).is_null() {
            let copy = libc::strdup(*variable);
            if copy.is_null() {
                return Err(io::ErrorKind::OutOfMemory.into());
            }
            *variable = copy;
            variable = variable.add(1);
        }
    }
    let first = std::ptr::with_exposed_provenance_mut(start);
    // SAFETY: the kernel has put these bytes on the main stack, which is writable and lasts as long
    // as the process. Their readers have been given copies, and this slice is made only once.
    let bytes = unsafe { std::slice::from_raw_parts_mut(first, end - start) };
    *area = Some(Area { bytes, arguments: arguments_end - start, program });
    Ok(())
}

/// Sets the title that `make` gives for the program's name. Without [`prepare`] it does nothing.
pub fn set(make: impl FnOnce(&[u8]) -> Vec<u8>) {
    if let Some(area) = &mut *AREA.lock().unwrap_or_else(PoisonError::into_inner) {
        overwrite(area.bytes, area.arguments, &make(&area.program));
    }
}

/// Where the arguments start and end, and where the room for a title ends.
fn bounds(stat: &[u8]) -> Option<(usize, usize, usize)> {
    // The second field is a name in parentheses. Fields 48 to 51 bound the two areas.
    let rest = str::from_utf8(&stat[memchr::memrchr(b')', stat)? + 1..]).ok()?;
    let mut fields = rest.split_whitespace().skip(45).map(|field| field.parse::<usize>().ok());
    let [start, end, next_start, next_end] = std::array::from_fn(|_| fields.next().flatten());
    let (start, end) = (start?, end?);
    let room_end = if next_start? == end { next_end?.max(end) } else { end };
    (0 < start && start < end).then_some((start, end, room_end))
}

fn overwrite(bytes: &mut [u8], arguments: usize, title: &[u8]) {
    let length = title.len().min(bytes.len() - 1);
    bytes[..length].copy_from_slice(&title[..length]);
    bytes[length..arguments.max(length + 1)].fill(0);
    // The kernel shows the padding too, unless the last byte of the arguments is not 0.
    if length + 1 < arguments {
        bytes[arguments - 1] = b' ';
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernel_would_show_each_title_and_nothing_of_the_arguments() {
        let mut bytes = *b"program\0secret\0A=1\0B=2\0";
        for length in (1..30).chain((1..30).rev()) {
            overwrite(&mut bytes, 15, &vec![b'x'; length]);
            let shown = match bytes[14] {
                0 => &bytes[..15],
                _ => bytes.split_inclusive(|&byte| byte == 0).next().unwrap(),
            };
            assert_eq!(shown, [&vec![b'x'; length.min(22)][..], b"\0"].concat());
            assert!(bytes[..15].iter().all(|byte| b"x \0".contains(byte)));
        }
    }

    #[test]
    fn only_sound_bounds_are_taken() {
        let stat = |end| format!("1 (a) b) {}{end} 0\n", "0 ".repeat(45)).into_bytes();
        assert_eq!(bounds(&stat("10 20 20 30")), Some((10, 20, 30)));
        assert_eq!(bounds(&stat("10 20 25 30")), Some((10, 20, 20)));
        assert_eq!([bounds(&stat("0 0 0 0")), bounds(&stat("10"))], [None, None]);
    }
}
