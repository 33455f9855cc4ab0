//! Parsing and printing the values of settings. The error texts are Redis's.

use std::ffi::OsStr;
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use object::number::{parse_double, parse_integer};

use super::setting::Words;

/// The upper bound of the settings that Redis keeps in a C `int`.
pub const INT: i64 = i32::MAX as i64;

/// A way of writing a `T`.
pub trait Syntax<T> {
    const WORDS: Words = Words::One;

    /// Changes `value` to what `text` says. Several words come joined by spaces.
    fn read(&self, text: &[u8], value: &mut T) -> Result<(), String>;

    fn show(&self, value: &T) -> Vec<u8>;
}

pub const fn words<T, S: Syntax<T>>(_: &S) -> Words {
    S::WORDS
}

/// `yes` or `no`.
pub struct YesNo;

impl Syntax<bool> for YesNo {
    fn read(&self, text: &[u8], value: &mut bool) -> Result<(), String> {
        let choices = OneOf(&[("yes", true), ("no", false)]);
        choices.read(text, value).map_err(|_| "argument must be 'yes' or 'no'".into())
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }
}

/// One of some names.
pub struct OneOf<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Copy + PartialEq> Syntax<T> for OneOf<T> {
    fn read(&self, text: &[u8], value: &mut T) -> Result<(), String> {
        let found = self.0.iter().find(|(name, _)| text.eq_ignore_ascii_case(name.as_bytes()));
        let names = || self.0.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        *value = found
            .ok_or_else(|| format!("argument(s) must be one of the following: {}", names()))?
            .1;
        Ok(())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        self.0.iter().find(|(_, known)| known == value).map_or("", |(name, _)| name).into()
    }
}

/// An integer between two bounds.
pub struct Integer(pub i64, pub i64);

impl Integer {
    fn check<T: TryFrom<i64>>(&self, number: i64) -> Result<T, String> {
        let Self(min, max) = *self;
        let within = (min..=max).contains(&number).then(|| T::try_from(number).ok()).flatten();
        within.ok_or_else(|| format!("argument must be between {min} and {max} inclusive"))
    }
}

impl<T: TryFrom<i64> + Display> Syntax<T> for Integer {
    fn read(&self, text: &[u8], value: &mut T) -> Result<(), String> {
        *value =
            self.check(parse_integer(text).ok_or("argument couldn't be parsed into an integer")?)?;
        Ok(())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A number above 0 and below 1.
pub struct Fraction;

impl Syntax<f64> for Fraction {
    fn read(&self, text: &[u8], value: &mut f64) -> Result<(), String> {
        let number = parse_double(text).filter(|&number| number > 0.0 && number < 1.0);
        *value = number.ok_or("argument must be a number between 0 and 1 exclusive")?;
        Ok(())
    }

    fn show(&self, value: &f64) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A number of bytes between two bounds, perhaps with a unit: `k` is 1000 and `kb` is 1024.
pub struct Memory(pub i64, pub i64);

impl Syntax<usize> for Memory {
    fn read(&self, text: &[u8], value: &mut usize) -> Result<(), String> {
        let bytes = parse_memory(text).ok_or("argument must be a memory value")?;
        *value = Integer(self.0, self.1).check(bytes)?;
        Ok(())
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }
}

pub fn parse_memory(text: &[u8]) -> Option<i64> {
    let (digits, unit) =
        text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let unit = match &unit.to_ascii_lowercase()[..] {
        b"" | b"b" => 1,
        b"k" => 1000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    str::from_utf8(digits).ok()?.parse::<i64>().ok()?.checked_mul(unit)
}

/// A time in whole units, of which a second has so many.
pub struct Time {
    per_second: u32,
    bounds: Integer,
}

impl Time {
    pub const fn seconds(least: i64, most: i64) -> Self {
        Self { per_second: 1, bounds: Integer(least, most) }
    }

    pub const fn millis(least: i64) -> Self {
        Self { per_second: 1000, bounds: Integer(least, i64::MAX) }
    }
}

impl Syntax<Duration> for Time {
    fn read(&self, text: &[u8], value: &mut Duration) -> Result<(), String> {
        let mut units = 0;
        self.bounds.read(text, &mut units)?;
        *value = Duration::from_secs(units) / self.per_second;
        Ok(())
    }

    fn show(&self, value: &Duration) -> Vec<u8> {
        (*value * self.per_second).as_secs().to_string().into()
    }
}

/// File permissions.
pub struct Octal;

impl Syntax<u32> for Octal {
    fn read(&self, text: &[u8], value: &mut u32) -> Result<(), String> {
        let mode = str::from_utf8(text).ok().and_then(|text| u32::from_str_radix(text, 8).ok());
        *value = mode
            .filter(|&mode| mode <= 0o777)
            .ok_or("argument must be an octal number up to 777")?;
        Ok(())
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }
}

/// Any bytes. As a path, an empty value means none.
pub struct Text;

impl Syntax<Vec<u8>> for Text {
    fn read(&self, text: &[u8], value: &mut Vec<u8>) -> Result<(), String> {
        *value = text.to_vec();
        Ok(())
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

impl Syntax<Option<PathBuf>> for Text {
    fn read(&self, text: &[u8], value: &mut Option<PathBuf>) -> Result<(), String> {
        *value = (!text.is_empty()).then(|| OsStr::from_bytes(text).into());
        Ok(())
    }

    fn show(&self, value: &Option<PathBuf>) -> Vec<u8> {
        value.as_ref().map_or(&[][..], |path| path.as_os_str().as_bytes()).into()
    }
}

/// A directory that exists. It is kept as an absolute path.
pub struct Directory;

impl Syntax<PathBuf> for Directory {
    fn read(&self, text: &[u8], value: &mut PathBuf) -> Result<(), String> {
        // The trailing dot makes anything but a directory fail.
        let path = value.join(Path::new(OsStr::from_bytes(text))).join(".");
        *value = path.canonicalize().map_err(|error| error.to_string())?;
        Ok(())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().into()
    }
}

/// Words.
pub struct List;

impl Syntax<Vec<String>> for List {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut Vec<String>) -> Result<(), String> {
        *value = String::from_utf8_lossy(text).split_whitespace().map(String::from).collect();
        Ok(())
    }

    fn show(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into()
    }
}
