//! Snapshots and payloads: what is written comes back, and what is damaged does not.

use db::{Content, History, Stamper, UnixMillis, Usage};
use fastrand::Rng;
use object::Thresholds;
use persistence::rdb::{
    self, BadPayload, Extras, LoadOptions, SaveOptions, Style, Threads, Version,
};

use crate::data::{self, contents_of, describe, keyspace, load, save};

const VERSIONS: [Version; 4] = [Version::V10, Version::V11, Version::Valkey, Version::V12];

fn capped(newest: Version) -> SaveOptions {
    SaveOptions { style: Style { newest, compress: true }, ..SaveOptions::default() }
}

#[test]
fn every_type_and_encoding_comes_back_from_every_version() {
    for (version, seed) in VERSIONS.into_iter().zip(0..) {
        let keyspace = keyspace(&mut Rng::with_seed(seed), 400, version);
        let extras = Extras {
            aux: vec![(b"repl-offset".to_vec(), b"-17".to_vec())],
            libraries: vec![b"#!lua name=library\n".repeat(9)],
        };
        let options = SaveOptions {
            style: Style { newest: version, compress: seed != 1 },
            omit_checksum: seed == 2,
            threads: if seed % 2 == 0 { Threads::One } else { Threads::Two },
            extras: extras.clone(),
            ..SaveOptions::default()
        };
        let (file, losses) = save(&keyspace, &options);
        assert!(!losses.any());
        for thresholds in [data::thresholds(), Thresholds::default()] {
            let (contents, loaded) =
                load(&file, &LoadOptions { thresholds, ..Default::default() }).unwrap();
            assert!(contents == contents_of(&keyspace), "{version:?}");
            assert_eq!((loaded.version, loaded.bytes), (version.number(), file.len() as u64));
            assert_eq!(loaded.extras, extras);
        }
    }
}

#[test]
fn the_oldest_version_that_holds_the_data_is_written_and_a_cap_says_what_it_costs() {
    let headers =
        [(Version::V10, "REDIS0010"), (Version::V11, "REDIS0011"), (Version::V12, "REDIS0012")];
    for (needed, header) in headers {
        let keyspace = keyspace(&mut Rng::with_seed(7), 100, needed);
        assert!(save(&keyspace, &SaveOptions::default()).0.starts_with(header.as_bytes()));
        let (file, losses) = save(&keyspace, &capped(Version::V10));
        assert_eq!(load(&file, &LoadOptions::default()).unwrap().1.version, 10);
        assert_eq!(
            (losses.streams > 0, losses.hashes > 0),
            (needed > Version::V10, needed > Version::V11)
        );
    }
}

#[test]
fn expired_keys_are_left_out_only_when_asked() {
    let keyspace = keyspace(&mut Rng::with_seed(3), 60, Version::V10);
    let drop_due = Some(UnixMillis(i64::MAX / 2));
    let all = contents_of(&keyspace);
    let mut live = all.clone();
    live.retain(|_, (_, expires_at)| expires_at.is_none() || *expires_at >= drop_due);

    let (file, _) = save(&keyspace, &SaveOptions { drop_due, ..Default::default() });
    assert!(load(&file, &LoadOptions::default()).unwrap().0 == live);
    let (file, _) = save(&keyspace, &SaveOptions::default());
    let (contents, loaded) = load(&file, &LoadOptions { drop_due, ..Default::default() }).unwrap();
    assert!(contents == live && live.len() < all.len());
    assert_eq!(loaded.due_keys as usize, all.len() - live.len());
}

#[test]
fn idle_times_and_frequencies_come_back() {
    let frequency = Usage::Frequency { log_factor: 10, decay_minutes: 1 };
    let histories = [
        (Usage::Recency, History { idle_seconds: Some(5000), frequency: None }),
        (frequency, History { idle_seconds: None, frequency: Some(200) }),
    ];
    for (usage, history) in histories {
        let mut keyspace = db::Keyspace::new(1, 1);
        keyspace.usage = usage;
        let stamper = keyspace.stamper();
        let entry = stamper.entry(b"key", Content::String(b"value"), None, history);
        keyspace.db(db::DbIndex::FIRST).place(b"key").adopt(entry, db::Event::DEL);
        let (file, _) = save(&keyspace, &SaveOptions { with_history: true, ..Default::default() });
        let mut databases = keyspace.blank_databases();
        let options = LoadOptions { stamper, ..Default::default() };
        let mut go_on = |_| std::ops::ControlFlow::Continue(());
        rdb::load(&mut &file[..], &mut databases, &options, &mut go_on).unwrap();
        assert_eq!(stamper.history(databases[0].table().get(b"key").unwrap()), history);
    }
}

#[test]
fn a_file_that_is_cut_or_has_a_changed_byte_is_refused() {
    let mut rng = Rng::with_seed(11);
    let (file, _) = save(&keyspace(&mut rng, 12, Version::V12), &SaveOptions::default());
    for _ in 0..300 {
        let at = rng.usize(..file.len());
        let mut changed = file.clone();
        assert!(load(&file[..at], &LoadOptions::default()).is_err(), "cut at {at}");
        // A change of the version can make a file one of those that have no checksum.
        changed[at.max(9)] ^= rng.u8(1..);
        assert!(load(&changed, &LoadOptions::default()).is_err(), "changed at {at}");
    }
}

fn restore(payload: &[u8]) -> Result<db::Entry, BadPayload> {
    let entry =
        |content: Content<'_>| Stamper::default().entry(b"", content, None, History::default());
    rdb::restore(payload, &data::thresholds(), entry)
}

/// Takes `content` through a payload, and through a snapshot under `key`.
fn assert_comes_back(key: &[u8], content: Content<'_>) {
    let mut keyspace = db::Keyspace::new(4, 1);
    keyspace.db(db::DbIndex::FIRST).place(key).put(content, db::Ttl::Forever, db::Event::DEL);
    let contents = contents_of(&keyspace);
    let (file, _) = save(&keyspace, &capped(Version::V12));
    assert!(load(&file, &LoadOptions::default()).expect("it loads").0 == contents);

    let entry = keyspace.database(db::DbIndex::FIRST).table().get(key).expect("it is stored");
    let dump = |compress| rdb::dump(entry, &Style { newest: Version::V12, compress });
    let payload = dump(true);
    assert!(describe(&restore(&payload).expect("it is sound")) == contents[&(0, key.to_vec())].0);
    assert!(payload.len() <= dump(false).len() + 16);
}

#[test]
fn an_incompressible_string_with_one_late_match_comes_back() {
    let mut bytes: Vec<u8> =
        (0..4125).flat_map(|n| [(n >> 7 | 128) as u8, n as u8 & 127]).collect();
    bytes.copy_within(7900..7903, 8000);
    assert_comes_back(b"key", Content::String(&bytes));
}

#[test]
fn keys_and_values_of_every_size_and_kind_come_back() {
    let mut rng = Rng::with_seed(13);
    for _ in 0..150 {
        let value = data::value_of(&mut rng, Version::V12, data::blob, 4);
        assert_comes_back(&data::blob(&mut rng), Content::Value(value));
    }
}

#[test]
fn a_payload_of_redis_is_restored() {
    let payload = b"\x00\xc0\n\n\x00n\x9fWE\x0e\xaec\xbb";
    let entry = restore(payload).unwrap();
    assert_eq!(describe(&entry), "string 10");
    assert_eq!(rdb::dump(&entry, &Style::default()), payload);
    assert_eq!(restore(&payload[2..]).err(), Some(BadPayload::Footer));
}

#[test]
fn a_damaged_payload_with_a_right_checksum_is_refused_or_is_a_sound_value() {
    let mut rng = Rng::with_seed(5);
    let mut outcomes = [0; 2];
    for round in 0..300 {
        let content = Content::Value(data::value(&mut rng, Version::V12));
        let entry = Stamper::default().entry(b"", content, None, History::default());
        let payload =
            rdb::dump(&entry, &Style { newest: VERSIONS[2 + round % 2], compress: round % 5 == 0 });
        assert_eq!(describe(&restore(&payload).unwrap()), describe(&entry));
        for _ in 0..if payload.len() < 1000 { 25 } else { 0 } {
            let mut damaged = payload[..payload.len() - 8].to_vec();
            let at = rng.usize(..damaged.len() - 2);
            damaged[at] = [rng.u8(..), rng.u8(..26), 0x81, damaged[at] ^ 1][rng.usize(..4)];
            damaged.extend(
                crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, &damaged).to_le_bytes(),
            );
            let restored = restore(&damaged);
            outcomes[usize::from(restored.is_ok())] += 1;
            if let Ok(entry) = restored {
                let again = restore(&rdb::dump(&entry, &Style::default())).unwrap();
                assert_eq!(
                    describe(&again).split(' ').count(),
                    describe(&entry).split(' ').count()
                );
            }
        }
    }
    assert!(outcomes.iter().all(|&count| count > 500), "{outcomes:?}");
}
