//! Changing a conversation by lines and by words, so that most of it stays meaningful. New commands
//! come from the grammar of `cargo xtask compat`, and from `sessions.txt` for what that leaves out.

use std::sync::LazyLock;

use fastrand::Rng;
use resp::quoting::quote_if_needed;

use crate::grammar::{Dice, Family, Grammar, Pattern};
use crate::{lines, words};

macro_rules! families {
    ($($name:literal)*) => {
        [$(include_str!(concat!("../../xtask/src/compat/families/", $name, ".txt")),)*
            include_str!("sessions.txt")]
    };
}

/// The families, and the pattern of words that fit nowhere in particular.
static GRAMMAR: LazyLock<(Vec<Family>, Pattern)> = LazyLock::new(|| {
    let texts = families!("common" "keys" "expiry" "strings" "lists" "hashes" "hash-expiry" "sets"
        "zsets" "blocking" "streams" "bitmaps" "hyperloglog" "geo" "sort" "transactions" "scripting"
        "connection" "json" "bloom" "cuckoo" "count-min" "top-k" "t-digest");
    let mut grammar = Grammar::default();
    let families = texts.map(|text| grammar.read(text).expect("a valid grammar"));
    (families.into(), grammar.pattern("<junk> | <bound>").expect("a valid pattern"))
});

/// Makes a few changes to the first `size` bytes of `data`, and returns their new number.
pub fn mutate(data: &mut [u8], size: usize, max_size: usize, seed: u32) -> usize {
    let mut dice = Dice { rng: Rng::with_seed(seed.into()), counter: u64::from(seed % 16) };
    if dice.one_in(8) {
        return libfuzzer_sys::fuzzer_mutate(data, size, max_size);
    }
    let mut lines: Vec<Vec<u8>> = lines(&data[..size]).map(Vec::from).collect();
    for _ in 0..dice.rng.u8(1..=4) {
        change(&mut lines, &mut dice);
    }
    let text = lines.join(&b'\n');
    let size = text.len().min(max_size).min(data.len());
    data[..size].copy_from_slice(&text[..size]);
    size
}

fn change(lines: &mut Vec<Vec<u8>>, dice: &mut Dice) {
    let (families, junk) = &*GRAMMAR;
    let at = dice.rng.usize(..=lines.len());
    match (dice.rng.u8(..10), lines.get(at).cloned()) {
        (0, Some(_)) => drop(lines.remove(at)),
        (1, Some(line)) => lines.insert(dice.rng.usize(..=lines.len()), line),
        (2, Some(line)) => lines[at] = [b"b: ", &line[..]].concat(),
        (3..=6, Some(line)) => {
            let mut words = words(line);
            let others = crate::words(&lines[dice.rng.usize(..lines.len())]);
            let other = dice.rng.choice(others).filter(|_| dice.one_in(3));
            let stray = other.unwrap_or_else(|| dice.draw(junk).concat());
            let place = dice.rng.usize(words.len().min(1)..=words.len());
            match dice.rng.u8(..8) {
                kind if kind == 0 || place == words.len() => words.insert(place, stray),
                1 => drop(words.remove(place)),
                _ => words[place] = stray,
            }
            lines[at] = line_of(&words);
        }
        _ => {
            let last = families.len() - 1;
            let family = &families[if dice.one_in(4) { last } else { dice.rng.usize(..last) }];
            let count = dice.rng.u8(1..=12);
            let drawn = (0..count).map(|_| line_of(&draw(family, dice)));
            lines.splice(at..at, drawn);
        }
    }
}

fn draw(family: &Family, dice: &mut Dice) -> Vec<Vec<u8>> {
    if let Some(setting) = dice.rng.choice(&family.settings).filter(|_| dice.one_in(10))
        && let Some(values) = dice.rng.choice(&setting.others)
    {
        let pairs = setting.name.split(',').zip(values.split(',')).flat_map(<[_; 2]>::from);
        return ["CONFIG", "SET"].into_iter().chain(pairs).map(Vec::from).collect();
    }
    dice.draw(&family.commands)
}

/// The inverse of [`words`].
fn line_of(words: &[Vec<u8>]) -> Vec<u8> {
    words.iter().map(|word| quote_if_needed(word)).collect::<Vec<_>>().join(" ").into()
}
