//! A document against `serde_json`'s own tree, whose keys are sorted.

use fastrand::Rng;
use object::defrag::{Cursor, Mover, Tally};
use object::extension::{Body, Claims, Extension, Field};
use object::freeze::{Meter, Remains, Ticket};
use serde_json::{Value, json};

use super::*;
use crate::modules::json::text::{self, Trailer};

/// Some are of every form: inline, packed, and too big for that by their bytes or their members.
fn any_value(rng: &mut Rng, depth: u32) -> Value {
    let len = if rng.u8(..12) == 0 && depth < 2 { 200 } else { rng.usize(..5) };
    match rng.u8(..if depth > 3 { 6 } else { 10 }) {
        0 => [json!(null), json!(true), json!(false), json!(u64::MAX)][rng.usize(..4)].clone(),
        1 | 2 => json!(rng.i64(..) >> rng.u8(..64)),
        3 => json!(f64::from(rng.i32(..)) / 8.0),
        4 | 5 => json!(any_string(rng)),
        6 | 7 => (0..len).map(|_| any_value(rng, depth + 2)).collect(),
        _ => (0..len).map(|_| (any_string(rng), any_value(rng, depth + 2))).collect(),
    }
}

fn any_string(rng: &mut Rng) -> String {
    let len = [1, 3, 8, 130, 2100][rng.usize(..64).saturating_sub(44) / 4];
    (0..rng.usize(..=len))
        .map(|_| ['a', 'b', 'c', 'é', '"', '\n', '\u{1}'][rng.usize(..7)])
        .collect()
}

fn node(value: &Value) -> Node {
    text::parse(&value.to_string(), Trailer::Refused).unwrap()
}

fn model_of(text: &[u8]) -> Value {
    serde_json::from_slice(text).unwrap()
}

fn change_at_random(rng: &mut Rng, document: &mut Document, mut model: &mut Value) {
    let (mut position, mut view) = (Vec::new(), document.view());
    while let count @ 1.. = view.children().count()
        && rng.u8(..3) > 0
    {
        let index = rng.usize(..count);
        model = match view {
            Json::Object(object) => {
                &mut model[str::from_utf8(object.get(index).unwrap().0).unwrap()]
            }
            _ => &mut model[index],
        };
        position.push(index);
        view = view.at(&[index]);
    }
    let (value, string) = (any_value(rng, 1), any_string(rng));
    match (model, view) {
        (Value::Array(items), _) => {
            let start = rng.usize(..=items.len());
            let range = start..items.len().min(start + rng.usize(..3));
            let count = rng.usize(..4);
            items.splice(range.clone(), vec![value.clone(); count]);
            document.edit(&position, Edit::Splice(range, &vec![node(&value); count]));
        }
        (Value::Object(members), Json::Object(object)) => match object.find(string.as_bytes()) {
            Some((index, _)) => {
                members.remove(&string);
                document.edit(&position, Edit::Remove(index));
            }
            None => {
                document.edit(&position, Edit::Add(string.as_bytes(), node(&value)));
                members.insert(string, value);
            }
        },
        (Value::String(old), _) if rng.bool() => {
            old.push_str(&string);
            document.edit(&position, Edit::Append(string.as_bytes()));
        }
        (model, _) => {
            document.edit(&position, Edit::Replace(node(&value)));
            *model = value;
        }
    }
}

#[test]
fn changes_and_moves_agree_with_the_model_and_leave_an_image_as_it_was() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let mut model = json!([any_value(&mut rng, 0), {}, "x"]);
        let mut value = Extension::new(Document::new(node(&model)));
        let (meter, mut cursor) = (Meter::default(), Cursor::default());
        for _ in 0..6 {
            let claim = || meter.claim(Ticket::default());
            let (mut image, expected) = (value.image(Claims::new(claim(), claim())), model.clone());
            let (mut saved, mut announced) = (Vec::new(), None);
            let mut visit = |field: Field<'_>| match field {
                Field::String(bytes) | Field::Piece(bytes) => saved.extend(bytes),
                Field::Long(len) => announced = Some(len),
                _ => {}
            };
            for _ in 0..25 {
                change_at_random(&mut rng, value.get_mut().unwrap(), &mut model);
                image.read(&mut 1, &mut Remains::default(), &mut visit);
                value.defragment(
                    &mut cursor,
                    &mut Mover::new(9, &mut Tally::default(), &mut |_| true),
                );
            }
            image.read_all(visit);
            assert!(model_of(&saved) == expected && announced.is_none_or(|len| len == saved.len()));
            assert_eq!(meter.bytes(), 0);
            let document = value.get::<Document>().unwrap();
            assert!(model_of(&text::compact(document.view())) == model, "seed {seed}");
            assert!(document.view() == node(&model).view());
        }
    }
}

#[test]
fn a_change_in_a_big_document_copies_only_its_path() {
    let records = (0..50_000).map(|id| json!({ "id": id, "name": "a name of some length" }));
    let document = Document::new(node(&json!({ "records": records.collect::<Value>() })));
    assert!(document.memory() > 2 << 20);
    let (mut value, meter) = (Extension::new(document), Meter::default());
    let _image =
        value.image(Claims::new(meter.claim(Ticket::default()), meter.claim(Ticket::default())));
    let document = value.get_mut::<Document>().unwrap();
    document.edit(&[0, 30_000, 0], Edit::Replace(Node::boolean(true)));
    document.edit(&[0], Edit::Splice(0..1, &[]));
    assert!((1000..16_000).contains(&meter.bytes()), "{}", meter.bytes());
}

#[test]
fn a_saved_number_comes_back_exactly() {
    let mut rng = Rng::with_seed(1);
    let floats = (0..5000).map(|_| f64::from_bits(rng.u64(..))).filter(|it| it.is_finite());
    let mut array = Box::<BigArray>::default();
    for float in floats.chain([f64::MAX, -0.0, 5e-324]) {
        array.push(Node::number(Number::Float(float)));
        array.push(node(&json!(["1.5 \" 2.5 \\", -7, u64::MAX])));
    }
    let saved = text::compact(Node::Array(array).view());
    assert!(text::compact(text::parse_stored(&saved).unwrap().view()) == saved);
}
