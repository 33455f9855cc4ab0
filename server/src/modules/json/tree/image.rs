//! Writing a big document as text, a little at a time, from a copy that shares its pages.
//!
//! A file has the length before the text, so the copy is gone through twice.

use std::sync::{Arc, Mutex, Weak};

use object::extension::{Claims, Field, Source};

use super::Node;
use crate::modules::json::text;

/// A step ends with the value that takes it past this many bytes.
const STEP: usize = 4096;

pub struct Reader {
    root: Node,
    /// The big values that have been begun, each with the number of its children or bytes written.
    open: Vec<(Node, usize)>,
    pass: Pass,
    text: Vec<u8>,
    claims: Arc<Mutex<Claims>>,
}

#[derive(Clone, Copy)]
enum Pass {
    /// With the length so far.
    Measuring(usize),
    Writing,
}

impl Reader {
    pub fn new(root: Node, claims: Claims) -> Self {
        let (open, claims) = (vec![(root.clone(), 0)], Arc::new(Mutex::new(claims)));
        Self { root, open, pass: Pass::Measuring(0), text: Vec::new(), claims }
    }

    pub fn claims(&self) -> Weak<Mutex<Claims>> {
        Arc::downgrade(&self.claims)
    }
}

impl Source for Reader {
    fn step(&mut self, visit: &mut dyn FnMut(Field<'_>)) -> Option<usize> {
        if self.open.is_empty() {
            let Pass::Measuring(len) = std::mem::replace(&mut self.pass, Pass::Writing) else {
                return None;
            };
            visit(Field::Long(len));
            self.open.push((self.root.clone(), 0));
        }
        self.text.clear();
        while self.text.len() < STEP
            && let Some((node, done)) = self.open.last_mut()
        {
            match advance(node, done, &mut self.text) {
                Next::Same => {}
                Next::Child(child) => self.open.push((child, 0)),
                Next::Parent => _ = self.open.pop(),
            }
        }
        match &mut self.pass {
            Pass::Measuring(len) => *len += self.text.len(),
            Pass::Writing => visit(Field::Piece(&self.text)),
        }
        // Making text takes several times as long as copying it.
        Some(8 * self.text.len())
    }
}

/// Which value the writing goes on in.
enum Next {
    Same,
    Child(Node),
    Parent,
}

/// Writes the next child of a big value, or some more of a long string.
fn advance(node: &Node, done: &mut usize, out: &mut Vec<u8>) -> Next {
    let ([opening, closing], child) = match node {
        Node::Array(array) => (*b"[]", array.items().get(*done).map(|item| (None, item))),
        Node::Object(object) => {
            (*b"{}", object.members().get(*done).map(|it| (Some(it.name()), &it.value)))
        }
        Node::Text(string) => {
            out.extend((*done == 0).then_some(b'"'));
            let piece = &string[*done..string.len().min(*done + STEP)];
            text::push_escaped(out, piece);
            *done += piece.len();
            if *done < string.len() {
                return Next::Same;
            }
            out.push(b'"');
            return Next::Parent;
        }
        Node::Inline(..) | Node::Packed(_) => unreachable!("a packed value is written whole"),
    };
    out.extend((*done == 0).then_some(opening));
    let Some((name, value)) = child else {
        out.push(closing);
        return Next::Parent;
    };
    out.extend((*done > 0).then_some(b','));
    *done += 1;
    if let Some(name) = name {
        text::push_string(out, name);
        out.push(b':');
    }
    if value.as_packed().is_none() {
        return Next::Child(value.clone());
    }
    text::push_compact(out, value.view());
    Next::Same
}
