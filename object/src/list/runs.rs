//! A list as the runs of elements that it is stored in, so that saving and loading it are copies.

use either::Either::{Left, Right};

use super::node::{Limit, Node};
use super::{End, Form, List};
use crate::Thresholds;
use crate::freeze::{Claim, Freeze, Outline, Part, Reading, Remains};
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
            Form::Large(quicklist) => Right(quicklist.nodes.iter().map(Node::run)),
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

impl Freeze for List {
    #[inline]
    fn outline(&self) -> Option<Outline> {
        let Form::Large(quicklist) = &self.0 else { return None };
        Some(Outline::List { runs: quicklist.node_count() })
    }

    fn for_each_part(&self, mut visit: impl FnMut(Part<'_>)) {
        match &self.0 {
            Form::Small(listpack) => visit(Part::Run(Run::Packed(listpack))),
            Form::Large(list) => list.nodes.iter().for_each(|node| visit(node.part())),
        }
    }

    fn freeze(&mut self, claim: Claim) {
        if let Form::Large(quicklist) = &mut self.0 {
            quicklist.nodes.freeze(claim);
        }
    }

    #[inline]
    fn claim(&self) -> Option<&Claim> {
        if let Form::Large(quicklist) = &self.0 { quicklist.nodes.claim() } else { None }
    }

    fn read_frozen(&mut self, reading: &mut Reading<'_>) -> bool {
        if let Form::Large(list) = &mut self.0 { list.nodes.read_frozen(reading) } else { true }
    }

    fn thaw(&mut self) -> Remains {
        if let Form::Large(list) = &mut self.0 { list.nodes.thaw() } else { Remains::default() }
    }
}
