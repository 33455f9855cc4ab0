//! A list as the runs of elements that it is stored in, so that saving and loading it are copies.

use either::Either::{Left, Right};

use super::node::{Limit, Node};
use super::{End, Form, List};
use crate::Thresholds;
use crate::listpack::Listpack;

/// Twice the size that the highest `list-max-listpack-size` aims at.
const OVERLONG_RUN: usize = 128 * 1024;

/// Some consecutive elements of a list.
#[derive(Clone, Copy)]
pub enum Run<'a> {
    /// Those of a listpack.
    Packed(&'a Listpack),
    /// One big one.
    Plain(&'a [u8]),
}

impl List {
    /// The runs from head to tail.
    pub fn runs(&self) -> impl ExactSizeIterator<Item = Run<'_>> {
        match &self.0 {
            Form::Small(listpack) => Left(std::iter::once(Run::Packed(listpack))),
            Form::Large(quicklist) => Right(quicklist.nodes().map(|node| match node {
                Node::Packed(listpack) => Run::Packed(listpack),
                Node::Plain(value) => Run::Plain(value),
            })),
        }
    }

    /// Adds the elements of `run` at the tail.
    pub fn push_run(&mut self, run: Listpack, thresholds: &Thresholds) {
        if run.is_empty() {
            return;
        }
        if run.as_bytes().len() >= OVERLONG_RUN {
            // Each change to a run moves its bytes, so this one is cut up.
            for element in run.iter() {
                self.push(End::Tail, [&*element.text()].into_iter(), thresholds);
            }
            return;
        }
        if let Form::Small(own) = &mut self.0 {
            if own.is_empty() && Limit::new(thresholds).allows(run.as_bytes().len(), run.len()) {
                return *own = run;
            }
            self.0 = Form::Large(Box::new(std::mem::take(own).into()));
        }
        if let Form::Large(quicklist) = &mut self.0 {
            quicklist.push_node(Node::Packed(run));
        }
    }
}
