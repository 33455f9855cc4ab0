//! Requests and replies that are encoded once, and then only have digits patched into them.
//!
//! In a text, `{n}` stands for the operation's number in eight digits, `{n/10}` and `{n%10}` for a
//! quotient and a remainder of it, and `{v*16}` for sixteen times `v`. `{new}` is like `{n}`, but
//! shows a number of its own: the first `{new}` of a reply has that of its request's first. `{tag}`
//! stands for itself, as a hash tag, and `<` and `>` stand for the braces of a JSON object.

use anyhow::{Context, Result};

const DIGITS: usize = 8;

/// The four digits of every number below 10,000.
static QUADS: [[u8; 4]; 10_000] = {
    let mut quads = [[0; 4]; 10_000];
    let mut n = 0;
    while n < quads.len() {
        let digits = [n / 1000, n / 100 % 10, n / 10 % 10, n % 10];
        let mut place = 0;
        while place < 4 {
            quads[n][place] = b'0' + digits[place] as u8;
            place += 1;
        }
        n += 1;
    }
    quads
};

#[derive(Clone, Copy)]
enum Part {
    Whole,
    New,
    Quotient(u32),
    Remainder(u32),
}

/// Bytes with places for digits.
#[derive(Default)]
pub struct Template {
    bytes: Vec<u8>,
    /// Each place's offset, and what it shows.
    places: Vec<(usize, Part)>,
}

impl Template {
    /// The request made of the words of `text`.
    pub fn request(text: &str) -> Result<Self> {
        let mut request = Self::default();
        let words = text.split(' ').map(Self::raw).collect::<Result<Vec<_>>>()?;
        request.bytes = format!("*{}\r\n", words.len()).into();
        for word in words {
            request.bytes.extend(format!("${}\r\n", word.bytes.len()).bytes());
            let start = request.bytes.len();
            request.places.extend(word.places.iter().map(|&(at, part)| (start + at, part)));
            request.bytes.extend(word.bytes.iter().chain(b"\r\n"));
        }
        Ok(request)
    }

    /// The bytes of `text` as they are.
    pub fn raw(text: &str) -> Result<Self> {
        let mut template = Self::default();
        for (index, piece) in text.split(['{', '}']).enumerate() {
            let part = match piece {
                _ if index % 2 == 0 => {
                    template.bytes.extend(piece.replace('<', "{").replace('>', "}").bytes());
                    continue;
                }
                "tag" => {
                    template.bytes.extend(b"{tag}");
                    continue;
                }
                "n" => Part::Whole,
                "new" => Part::New,
                _ if let Some(divisor) = piece.strip_prefix("n/") => {
                    Part::Quotient(divisor.parse()?)
                }
                _ if let Some(divisor) = piece.strip_prefix("n%") => {
                    Part::Remainder(divisor.parse()?)
                }
                _ => {
                    let (filler, times) = piece.split_once('*').context("unknown placeholder")?;
                    template.bytes.extend(filler.repeat(times.parse()?).bytes());
                    continue;
                }
            };
            template.places.push((template.bytes.len(), part));
            template.bytes.extend([b'0'; DIGITS]);
        }
        Ok(template)
    }

    /// The bytes, with zeros in every place.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// How many `{new}` it has.
    pub fn extra_numbers(&self) -> usize {
        self.places.iter().filter(|place| matches!(place.1, Part::New)).count()
    }

    /// Fills in the places of `copy`. `extra` has a number for each `{new}`.
    #[inline]
    pub fn patch(&self, copy: &mut [u8], number: u32, extra: &[u32]) {
        let mut extra = extra.iter();
        for &(at, part) in &self.places {
            let shown = match part {
                Part::Whole => number,
                Part::New => *extra.next().unwrap_or(&number),
                Part::Quotient(divisor) => number / divisor,
                Part::Remainder(divisor) => number % divisor,
            } as usize;
            let digits = [QUADS[shown / 10_000], QUADS[shown % 10_000]];
            copy[at..at + DIGITS].copy_from_slice(digits.as_flattened());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patched_request_equals_an_encoded_one() {
        let template = Template::request("X k{n} {n/10}:{n%10} {v*3}{new} {new}").unwrap();
        let mut copy = template.bytes().to_vec();
        template.patch(&mut copy, 1_234_567, &[8, 9]);
        let mut expected = Vec::new();
        let words = ["X", "k01234567", "00123456:00000007", "vvv00000008", "00000009"];
        resp::encode_request(&mut expected, words);
        assert_eq!((copy, template.extra_numbers()), (expected, 2));
    }
}
