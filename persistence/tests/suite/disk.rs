//! A disk in memory that fails when told to, and forgets in a crash what was not synced.

use std::collections::BTreeMap;
use std::io::{self, Cursor, ErrorKind, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use persistence::{Sink, Storage};

#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// Each file and directory. A name leads to its index.
    nodes: Vec<Node>,
    names: BTreeMap<PathBuf, usize>,
    durable_names: BTreeMap<PathBuf, usize>,
    unsynced: Vec<Naming>,
    /// The number of the next change, and of those that fail.
    step: usize,
    failing: Vec<Range<usize>>,
}

#[derive(Clone, Default)]
struct Node {
    bytes: Vec<u8>,
    durable: Vec<u8>,
    /// Bytes that a failed sync has given up: they can be read, but no later sync writes them.
    given_up: Range<usize>,
}

/// A name that goes, a name that comes, or both in one step.
struct Naming(Option<PathBuf>, Option<(PathBuf, usize)>);

impl Naming {
    fn apply(&self, names: &mut BTreeMap<PathBuf, usize>) {
        self.0.iter().for_each(|old| _ = names.remove(old));
        names.extend(self.1.clone());
    }

    fn folder(&self) -> Option<&Path> {
        self.1.as_ref().map(|(new, _)| new).or(self.0.as_ref())?.parent()
    }
}

impl State {
    fn step(&mut self) -> io::Result<()> {
        let fails = self.failing.iter().any(|steps| steps.contains(&self.step));
        self.step += 1;
        if fails { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn name(&mut self, naming: Naming) -> io::Result<()> {
        self.step()?;
        naming.apply(&mut self.names);
        self.unsynced.push(naming);
        Ok(())
    }

    fn find(&self, path: &Path) -> io::Result<usize> {
        self.names.get(path).copied().ok_or(ErrorKind::NotFound.into())
    }

    fn find_or_make(&mut self, path: &Path) -> io::Result<usize> {
        if !self.names.contains_key(path) {
            self.nodes.push(Node::default());
            self.name(Naming(None, Some((path.into(), self.nodes.len() - 1))))?;
        }
        self.find(path)
    }
}

impl Disk {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("no test goes on after a panic")
    }

    /// Makes these changes fail, counted from the next.
    pub fn fail(&self, steps: &[Range<usize>]) {
        let mut state = self.state();
        state.step = 0;
        state.failing = steps.to_vec();
    }

    pub fn steps(&self) -> usize {
        self.state().step
    }

    pub fn put(&self, path: &str, bytes: &[u8]) {
        self.create(path.as_ref()).and_then(|file| file.append(bytes)).expect("the disk works");
    }

    pub fn get(&self, path: impl AsRef<Path>) -> Vec<u8> {
        let state = self.state();
        state.nodes[state.names[path.as_ref()]].bytes.clone()
    }

    /// The disk as a machine might find it that has lost power now.
    pub fn after_crash(&self, rng: &mut Rng) -> Self {
        let state = self.state();
        let mut names = state.durable_names.clone();
        state.unsynced.iter().filter(|_| rng.bool()).for_each(|naming| naming.apply(&mut names));
        let folders = names.clone();
        names.retain(|path, _| {
            path.parent().is_some_and(|it| it == "/" || folders.contains_key(it))
        });
        let nodes = state.nodes.iter().map(|node| {
            let mut bytes = node.durable.clone();
            if let Some(added) = node.bytes.strip_prefix(&bytes[..]) {
                bytes.extend(&added[..[0, added.len(), rng.usize(..=added.len())][rng.usize(..3)]]);
                bytes.resize(if rng.bool() { node.bytes.len() } else { bytes.len() }, 0);
            }
            Node { durable: bytes.clone(), bytes, given_up: 0..0 }
        });
        let state = State {
            nodes: nodes.collect(),
            durable_names: names.clone(),
            names,
            ..State::default()
        };
        Self(Arc::new(Mutex::new(state)))
    }
}

impl Storage for Disk {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn Sink>> {
        Ok(Arc::new(File(self.clone(), self.state().find_or_make(path)?)))
    }

    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        let state = self.state();
        Ok(Box::new(Cursor::new(state.nodes[state.find(path)?].bytes[offset as usize..].to_vec())))
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        let state = self.state();
        Ok(state.find(path).ok().map(|node| state.nodes[node].bytes.len() as u64))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.state();
        let node = state.find(from)?;
        state.name(Naming(Some(from.into()), Some((to.into(), node))))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.state().name(Naming(Some(path.into()), None))
    }

    fn make_folder(&self, path: &Path) -> io::Result<()> {
        self.state().find_or_make(path).map(drop)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        let state = &mut *self.state();
        state.step()?;
        let synced = state.unsynced.extract_if(.., |naming| naming.folder() == Some(path));
        synced.for_each(|naming| naming.apply(&mut state.durable_names));
        Ok(())
    }
}

struct File(Disk, usize);

impl Sink for File {
    fn append(&self, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.0.state();
        let result = state.step();
        state.nodes[self.1]
            .bytes
            .extend(&bytes[..bytes.len() / if result.is_ok() { 1 } else { 2 }]);
        result
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        let mut state = self.0.state();
        state.step()?;
        let node = &mut state.nodes[self.1];
        node.bytes.truncate(len as usize);
        node.given_up.end = node.given_up.end.min(len as usize);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.0.state();
        let result = state.step();
        let node = &mut state.nodes[self.1];
        if result.is_ok() {
            node.durable.clone_from(&node.bytes);
            node.given_up.clone().for_each(|at| node.durable[at] = 0);
        } else {
            node.given_up = node.durable.len()..node.bytes.len();
        }
        result
    }
}
