//! The stream against a plain map, and against damaged parts.

use std::collections::BTreeMap;

use fastrand::Rng;
use object::listpack::Listpack;
use object::stream::*;
use object::{Collection, Element, Thresholds};

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

fn id(ms: u64) -> Id {
    Id { ms, seq: 0 }
}

fn add(log: &mut Log, id: Id, fields: &Fields, thresholds: &Thresholds) {
    let pairs = fields.iter().map(|(field, value)| (&field[..], &value[..]));
    log.append(id, pairs, thresholds).expect("the ID is high enough");
}

fn random_fields(rng: &mut Rng) -> Fields {
    let words: [&[u8]; 5] = [b"a", b"7", b"-70000", b"", &[b'x'; 130]];
    let count = if rng.u8(..8) == 0 { 12 } else { rng.usize(1..3) };
    (0..count).map(|_| (words[rng.usize(..2)].to_vec(), words[rng.usize(..5)].to_vec())).collect()
}

fn owned(entry: Entry<'_>) -> (Id, Fields) {
    let pairs = entry.pairs().map(|(field, value)| (field.text().to_vec(), value.text().to_vec()));
    (entry.id, pairs.collect())
}

fn rebuilt(log: &Log) -> Result<Log, Damage> {
    let nodes = log.nodes();
    Log::from_parts(nodes, log.len() as u64, log.history())
}

#[test]
fn agrees_with_a_map() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let thresholds =
            Thresholds { stream_node_max_entries: rng.usize(..8), ..Thresholds::default() };
        let mut stream = Stream::default();
        let mut model = BTreeMap::new();
        for _ in 0..200 {
            let history = stream.log().history();
            let mut near = || Id { ms: rng.u64(..history.last_id.ms + 2), seq: rng.u64(..2) };
            let (low, high) = (near(), near());
            let exact =
                |keep| Trim { keep, precision: Precision::Exact, references: References::Keep };
            match rng.u8(..20) {
                0 => {
                    let count = rng.usize(..20);
                    let excess = model.len().saturating_sub(count);
                    assert_eq!(stream.trim(exact(Keep::Count(count))), excess);
                    model = model.into_iter().skip(excess).collect();
                }
                1 => {
                    stream.trim(exact(Keep::From(low)));
                    model = model.split_off(&low);
                }
                2 => {
                    let allowed = model.keys().all(|&id| id <= low);
                    let history = History { last_id: low, ..history };
                    assert_eq!(stream.log_mut().set_history(history), allowed);
                }
                3..10 => assert_eq!(stream.log_mut().remove(low), model.remove(&low).is_some()),
                _ => {
                    let id = Id { ms: history.last_id.ms + 1, seq: rng.u64(..2) };
                    let fields = random_fields(&mut rng);
                    add(stream.log_mut(), id, &fields, &thresholds);
                    model.insert(id, fields);
                }
            }
            let log = stream.log();
            let within = model.clone().into_iter().filter(|(id, _)| (low..=high).contains(id));
            let within: Vec<_> = within.collect();
            assert_eq!(log.range(low..=high).map(owned).collect::<Vec<_>>(), within);
            assert!(log.range_rev(low..=high).map(owned).eq(within.into_iter().rev()));
            assert_eq!(log.len(), model.len());
            assert_eq!(log.first_id(), model.keys().next().copied().unwrap_or_default());
            assert_eq!(rebuilt(log).as_ref(), Ok(log));
        }
    }
}

#[test]
fn a_node_has_the_layout_of_the_file_format() {
    let mut log = Log::default();
    for (ms, field) in [(5, "a"), (6, "a"), (7, "b")] {
        add(&mut log, id(ms), &vec![(field.into(), "v".into())], &Thresholds::default());
    }
    log.remove(id(6));
    let (master, node) = log.nodes().next().expect("one node");
    let words: Vec<_> = node.iter().map(|word| word.text().escape_ascii().to_string()).collect();
    assert_eq!(master, id(5));
    assert_eq!(words.join(" "), "2 1 1 a 0 2 0 0 v 4 3 1 0 v 4 0 2 0 1 b v 6");
}

#[test]
fn a_damaged_node_is_refused_or_harmless() {
    let mut rng = Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..2000 {
        let mut log = Log::default();
        (1..5)
            .for_each(|ms| add(&mut log, id(ms), &random_fields(&mut rng), &Thresholds::default()));
        let mut node: Listpack = log.nodes().next().expect("one node").1;
        let wrong = [-1, 0, 1, 2, 3, 4, 5000, i64::MAX, i64::MIN][rng.usize(..9)];
        let at = node.offset_of(rng.usize(..=node.len()));
        node.splice(at, rng.usize(..2), &[Element::Integer(wrong)][..rng.usize(..2)]);
        let Ok(mut log) = Log::from_parts([(id(1), node)], 4, log.history()) else {
            refused += 1;
            continue;
        };
        let entries: Vec<_> = log.range(Id::MIN..=Id::MAX).map(owned).collect();
        assert!(log.range_rev(Id::MIN..=Id::MAX).map(owned).eq(entries.iter().rev().cloned()));
        assert!(entries.iter().all(|(id, _)| log.remove(*id)));
        assert!(log.is_empty());
    }
    assert!(refused > 1000);
}

#[test]
fn each_pending_entry_has_one_owner() {
    let delivery = Delivery { time: 1, count: 1 };
    let activity = Activity { seen: 1, active: None };
    let build = |pending: &[u64], consumers: &[(&str, &[u64])]| {
        let consumers = consumers.iter().map(|&(name, owned)| ConsumerParts {
            name: name.into(),
            activity,
            pending: owned.iter().copied().map(id).collect(),
        });
        let pending = pending.iter().map(|&ms| (id(ms), delivery)).collect();
        Group::from_parts(Cursor::default(), pending, consumers.collect())
    };
    assert_eq!(build(&[1], &[]), Err(Damage::Pending));
    assert_eq!(build(&[1, 1], &[("a", &[1])]), Err(Damage::Pending));
    assert_eq!(build(&[1], &[("a", &[1]), ("b", &[1])]), Err(Damage::Pending));
    assert_eq!(build(&[], &[("a", &[]), ("a", &[])]), Err(Damage::RepeatedName));

    let mut group = build(&[1, 2, 3], &[("a", &[1, 2]), ("b", &[3])]).expect("consistent parts");
    group.assign(id(2), b"b", delivery);
    group.assign(id(2), b"b", delivery);
    assert!(group.acknowledge(id(3)));
    assert_eq!(Ok(&group), build(&[1, 2], &[("a", &[1]), ("b", &[2])]).as_ref());
    assert_eq!(group.remove_consumer(b"a"), Some(1));
    assert_eq!(Ok(group), build(&[2], &[("b", &[2])]));
}

#[test]
fn nodes_out_of_order_are_sorted_unless_two_entries_have_one_id() {
    let log_of = |ids: &[u64]| {
        let (mut log, fields) = (Log::default(), vec![(b"a".to_vec(), b"b".to_vec())]);
        ids.iter().for_each(|&ms| add(&mut log, id(ms), &fields, &Thresholds::default()));
        log
    };
    let whole = log_of(&[1, 2, 3, 4]);
    let join = |other| {
        let logs = [log_of(&[1, 3]), log_of(other)];
        Log::repair(logs.iter().flat_map(Log::nodes), 4, whole.history())
    };
    assert_eq!(join(&[2, 4]), Ok((whole.clone(), Some(Damage::Order))));
    assert_eq!(join(&[2, 3]), Err(Damage::Order));
}

#[test]
fn idempotent_ids_agree_with_a_list() {
    let mut rng = Rng::with_seed(2);
    let mut idempotence = Idempotence::new(Window::new(1, 3).expect("both are allowed"));
    let mut model: Vec<(u8, u8, u64)> = Vec::new();
    for now in (0..200_000).step_by(50) {
        let (producer, message) = (rng.u8(..4), rng.u8(..5));
        let is_it = |it: &(u8, u8, u64)| (it.0, it.1) == (producer, message);
        let known = model.iter().find(|it| is_it(it) && it.2 + 1000 >= now);
        assert_eq!(idempotence.find(&[producer], &[message], now as i64), known.map(|it| id(it.2)));
        if rng.u8(..8) == 0 {
            let before = model.len();
            model.retain(|it| it.2 + 1000 >= now);
            assert_eq!(idempotence.forget_expired(now as i64, 99), before - model.len());
        } else {
            idempotence.record(&[producer], &[message], id(now));
            model.retain(|it| !is_it(it));
            let own = Vec::from_iter((0..model.len()).filter(|&at| model[at].0 == producer));
            if own.len() == 3 {
                model.remove(own[0]);
            }
            model.push((producer, message, now));
        }
        assert_eq!(idempotence.tracked(), model.len());
    }
}

#[test]
fn the_traits_agree_with_a_walk_over_the_consumers() {
    let mut rng = Rng::with_seed(1);
    let mut stream = Stream::default();
    let mut seen = [0; 2];
    for _ in 0..20_000 {
        let (name, consumer) = ([rng.u8(..3)], [rng.u8(..2)]);
        let activity = Activity { seen: 1, active: (rng.u8(..5) > 0).then_some(1) };
        let groups = stream.groups_mut();
        match (rng.u8(..40), groups.get_mut(&name)) {
            (0, _) => _ = groups.remove(&name),
            (_, None) => _ = groups.add(&name, Group::default()),
            (1, Some(group)) => {
                group.activity_mut(&consumer).into_iter().for_each(|it| *it = activity)
            }
            (2..10, Some(group)) => _ = group.add_consumer(&consumer, activity),
            (10..15, Some(group)) => _ = group.remove_consumer(&consumer),
            (_, Some(group)) => group.change_activity(&consumer, |it| *it = activity),
        }
        let mut consumers = stream.groups().iter().flat_map(|(_, group)| group.consumers());
        let has_idle = consumers.any(|it| it.activity.active != Some(it.activity.seen));
        assert_eq!(stream.clone().traits().has_idle_consumer, has_idle);
        seen[usize::from(has_idle)] += 1;
    }
    assert!(seen.iter().all(|&count| count > 1000), "{seen:?}");
}
