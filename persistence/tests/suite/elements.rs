//! A value's elements as text, whatever its encoding. The server's test of snapshots uses this file too.

use db::Entry;
use object::{Element, Value};

pub fn elements(entry: &Entry) -> Vec<String> {
    let text = |element: Element<'_>| element.text().escape_ascii().to_string();
    let sorted = |mut parts: Vec<String>| {
        parts.sort();
        parts
    };
    match &*entry.value() {
        Value::String(string) => vec![text(Element::Bytes(string))],
        Value::List(list) => list.iter().map(text).collect(),
        Value::Set(set) => sorted(set.iter().map(text).collect()),
        Value::SortedSet(set) => {
            set.iter().map(|it| format!("{}={:e}", text(it.element()), it.score())).collect()
        }
        Value::Hash(hash) => sorted(Vec::from_iter(hash.iter().map(|field| {
            let expires_at = field.deadline.map_or(String::new(), |time| format!("@{time}"));
            format!("{}={}{expires_at}", text(field.name), text(field.value))
        }))),
        Value::Stream(stream) => vec![format!("{stream:?}")],
    }
}
