//! Presizing tables for the number of keys that a snapshot declares.
//!
//! A table that grows by itself moves each key several times, and in a big data set every move is a
//! cache miss. But the declared number is untrusted. So tables grow towards it in steps, each at
//! most [`STEP`] times the keys actually loaded.

use std::collections::BTreeMap;

use db::Database;

const STEP: u64 = 16;

#[derive(Default)]
pub(super) struct Room {
    /// For each database that has been sized, for how many keys.
    sized: BTreeMap<usize, usize>,
    /// A snapshot may come back to a database, and announces its keys only the first time.
    announced: BTreeMap<usize, u64>,
}

impl Room {
    /// Takes the next step towards `announced` keys, if the database has filled the last.
    pub fn make(&mut self, databases: &mut [Database], index: usize, announced: u64) {
        let len = databases[index].len();
        let most = self.announced.entry(index).or_default();
        *most = announced.max(*most);
        let mut keys = *most;
        while keys > len as u64 * STEP {
            keys /= STEP;
        }
        // A step below a doubling is not worth moving every key.
        if keys > len as u64 * 2 && self.sized.get(&index).is_none_or(|&room| len >= room) {
            databases[index].resize_for(keys as usize);
            self.sized.insert(index, keys as usize);
        }
    }

    /// Shrinks the tables whose keys were not loaded: they had expired, or never existed.
    pub fn give_back(self, databases: &mut [Database]) {
        for (index, room) in self.sized {
            let len = databases[index].len();
            if len < room / 4 * 3 {
                databases[index].resize_for(len);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use db::{Content, History, Stamper};

    use super::*;

    #[test]
    fn a_false_announcement_costs_little_and_not_for_long() {
        let mut databases = [Database::default()];
        let mut room = Room::default();
        let entry = |number: u32| {
            Stamper::default().entry(
                &number.to_le_bytes(),
                Content::String(b""),
                None,
                History::default(),
            )
        };
        let bytes_a_key = |it: &Database| it.table().memory() / it.len();
        for batch in 0..10 {
            databases[0].fill((0..1000).map(|n| entry(batch * 1000 + n)).collect(), drop);
            room.make(&mut databases, 0, u64::MAX);
            assert!(bytes_a_key(&databases[0]) <= 20 * STEP as usize);
        }
        assert!(bytes_a_key(&databases[0]) > 20);
        room.give_back(&mut databases);
        assert!(bytes_a_key(&databases[0]) <= 20);
    }
}
