//! What modules store. A value is read by its [`Kind`], and the rest is skipped if no key depends on
//! it.
//!
//! ```text
//! a key's value  = ID | values                                 after the type 7 and the key
//! auxiliary data = F7 | ID | values
//! key metadata   = F3 | count | (class: u32 | values)...       before the key's type
//! values         = (kind | value)... | 0
//! ```

use db::{AnyContent, Content};
use object::extension::{Damage, Field, Fields, Kind};

use super::Fault;
use super::decode::Depth;
use super::error::ensure;
use super::input::Input;
use super::notice::{Notice, Notices};
use super::output::Output;

/// The kinds of a value.
pub(super) const END: u64 = 0;
const SIGNED: u64 = 1;
const UNSIGNED: u64 = 2;
const FLOAT: u64 = 3;
const DOUBLE: u64 = 4;
pub(super) const STRING: u64 = 5;

const LETTERS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const VERSION_BITS: u32 = 10;
const OTHER_FIELDS: &str = "a module's value has other fields than its type";

/// The flag of a class of key metadata that a server without its module may skip.
const ALLOW_IGNORE: u32 = 1;

/// The name in a module's ID: nine letters, then ten bits of version.
pub(super) fn name(id: u64) -> String {
    letters(id >> VERSION_BITS, 9)
}

pub(super) fn id(name: &str, version: u16) -> u64 {
    let place = |byte| LETTERS.iter().position(|&it| it == byte).expect("a name has these letters");
    name.bytes().fold(0, |id, byte| id << 6 | place(byte) as u64) << VERSION_BITS
        | u64::from(version)
}

/// The last `count` groups of six bits, as letters.
fn letters(bits: u64, count: u32) -> String {
    (0..count).rev().map(|nth| char::from(LETTERS[(bits >> (6 * nth) & 63) as usize])).collect()
}

/// A long string is written as it comes, without compression.
pub(super) fn write_field(out: &mut Output, field: Field<'_>) {
    match field {
        Field::Unsigned(number) => {
            out.length(UNSIGNED);
            out.length(number);
        }
        Field::Double(number) => {
            out.length(DOUBLE);
            out.raw(&number.to_le_bytes());
        }
        Field::String(bytes) => {
            out.length(STRING);
            out.string(bytes);
        }
        Field::Long(len) => {
            out.length(STRING);
            out.count(len);
        }
        Field::Piece(bytes) => out.raw(bytes),
        Field::LongEnd => {}
        _ => unreachable!("there is no other field"),
    }
}

pub(super) fn read_value(
    input: &mut Input<'_>,
    depth: Depth,
) -> Result<AnyContent<'static>, Fault> {
    let id = input.length()?;
    let (name, version) = (name(id), id as u16 & ((1 << VERSION_BITS) - 1));
    let Some(kind) = Kind::find(&name, version) else {
        let is_other_version = (0..1 << VERSION_BITS).any(|it| Kind::find(&name, it).is_some());
        let name = if is_other_version { format!("{name}, version {version}") } else { name };
        return Err(Fault::Module(name));
    };
    if depth == Depth::Parts {
        return skip_values(input).map(|()| AnyContent::Core(Content::String(b"")));
    }
    let mut fields = Stored { input, fault: None };
    let value = kind.load(&mut fields, version);
    let value = value.map_err(|damage| fields.fault.unwrap_or(Fault::Damaged(damage.0)))?;
    ensure(input.length()? == END, OTHER_FIELDS)?;
    Ok(AnyContent::Extension(value))
}

/// The fields of a value in a file.
struct Stored<'a, 'b> {
    input: &'a mut Input<'b>,
    /// Why a field could not be read, which says more than a [`Damage`] can.
    fault: Option<Fault>,
}

impl Stored<'_, '_> {
    fn next<T>(
        &mut self,
        kind: u64,
        read: impl FnOnce(&mut Input<'_>) -> Result<T, Fault>,
    ) -> Result<T, Damage> {
        let found = self.input.length().and_then(|found| ensure(found == kind, OTHER_FIELDS));
        found.and_then(|()| read(self.input)).map_err(|fault| {
            self.fault = Some(fault);
            Damage::new(OTHER_FIELDS)
        })
    }
}

impl Fields for Stored<'_, '_> {
    fn unsigned(&mut self) -> Result<u64, Damage> {
        self.next(UNSIGNED, |input| input.length())
    }

    fn double(&mut self) -> Result<f64, Damage> {
        self.next(DOUBLE, |input| input.array().map(f64::from_le_bytes))
    }

    fn string(&mut self) -> Result<Vec<u8>, Damage> {
        self.next(STRING, |input| Ok(input.string_to_keep()?.into_owned()))
    }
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
    loop {
        match input.length()? {
            END => return Ok(()),
            SIGNED | UNSIGNED => _ = input.length()?,
            FLOAT => _ = input.take(size_of::<f32>())?,
            DOUBLE => _ = input.take(size_of::<f64>())?,
            STRING => input.skip_string()?,
            _ => return Err(Fault::Damaged("a module's value has an unknown form")),
        }
    }
}
