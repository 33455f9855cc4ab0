//! `notify-keyspace-events`: which changes are published, and on which channels.

use db::{Class, Classes};

/// The classes by their letters. `A` stands for the first ten.
const LETTERS: [(u8, Class); 14] = [
    (b'g', Class::Generic),
    (b'$', Class::String),
    (b'l', Class::List),
    (b's', Class::Set),
    (b'h', Class::Hash),
    (b'z', Class::SortedSet),
    (b'x', Class::Expired),
    (b'e', Class::Evicted),
    (b't', Class::Stream),
    (b'd', Class::Module),
    (b'n', Class::New),
    (b'o', Class::Overwritten),
    (b'c', Class::TypeChanged),
    (b'm', Class::Miss),
];
const COVERED_BY_A: usize = 10;

/// The value of `notify-keyspace-events`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Notifications {
    pub classes: Classes,
    /// `K`: on a channel named after the key, with the event as the message.
    pub by_key: bool,
    /// `E`: on a channel named after the event, with the key as the message.
    pub by_event: bool,
}

impl Notifications {
    pub fn parse(letters: &[u8]) -> Option<Self> {
        let mut chosen = Self::default();
        for letter in letters {
            match letter {
                b'K' => chosen.by_key = true,
                b'E' => chosen.by_event = true,
                b'A' => LETTERS[..COVERED_BY_A]
                    .iter()
                    .for_each(|(_, class)| chosen.classes = chosen.classes.with(*class)),
                _ => {
                    chosen.classes =
                        chosen.classes.with(LETTERS.iter().find(|(known, _)| known == letter)?.1)
                }
            }
        }
        Some(chosen)
    }

    pub fn letters(self) -> Vec<u8> {
        let chosen = LETTERS.iter().filter(|(_, class)| self.classes.contains(*class));
        let mut letters: Vec<u8> = chosen.map(|(letter, _)| *letter).collect();
        if LETTERS[..COVERED_BY_A].iter().all(|(_, class)| self.classes.contains(*class)) {
            letters.splice(..COVERED_BY_A, [b'A']);
        }
        let miss = letters.pop_if(|letter| *letter == b'm');
        letters.extend(
            [self.by_key.then_some(b'K'), self.by_event.then_some(b'E'), miss]
                .into_iter()
                .flatten(),
        );
        letters
    }
}
