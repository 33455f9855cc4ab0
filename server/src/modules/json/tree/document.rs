//! The value of a JSON key.

use std::ops::RangeInclusive;
use std::sync::{Mutex, Weak};

use object::defrag::Mover;
use object::extension::{Body, Claims, Damage, Fields, Image};

use super::image::Reader;
use super::{Edit, Json, Node, Position, sequence};
use crate::modules::cells::lock;
use crate::modules::json::text;

/// The most arrays and objects that may lie within each other. All work on a document may recurse
/// that deep.
pub const MAX_DEPTH: usize = 512;
/// Redis 8.8 stores CBOR instead of text, under this version.
const WITH_CBOR: u16 = 4;

#[derive(Default)]
pub struct Document {
    root: Node,
    /// The claims of the snapshot that shares pages with it, while there is one.
    claims: Mutex<Weak<Mutex<Claims>>>,
}

impl Document {
    pub fn new(root: Node) -> Self {
        Self { root, claims: Mutex::default() }
    }

    #[inline]
    pub fn view(&self) -> Json<'_> {
        self.root.view()
    }

    /// Whether it is one run of bytes.
    pub fn is_small(&self) -> bool {
        self.root.as_packed().is_some()
    }

    pub fn edit(&mut self, position: &Position, edit: Edit<'_>) {
        let Some(claims) = self.shared_with() else { return self.root.edit(position, edit) };
        let before = self.root.memory();
        sequence::take_copied();
        self.root.edit(position, edit);
        let claims = &mut *lock(&claims);
        claims.copied.hold(sequence::take_copied());
        claims.inherited.hold(before.saturating_sub(self.root.memory()));
    }

    #[inline]
    fn shared_with(&mut self) -> Option<std::sync::Arc<Mutex<Claims>>> {
        self.claims.get_mut().ok()?.upgrade()
    }
}

impl Clone for Document {
    fn clone(&self) -> Self {
        Self::new(self.root.clone())
    }
}

impl Drop for Document {
    fn drop(&mut self) {
        if let Some(claims) = self.shared_with() {
            lock(&claims).inherited.hold(self.root.memory());
        }
    }
}

impl Body for Document {
    const NAME: &str = "ReJSON-RL";
    const VERSION: u16 = 3;
    const READS: RangeInclusive<u16> = Self::VERSION..=WITH_CBOR;

    fn load(fields: &mut dyn Fields, version: u16) -> Result<Self, Damage> {
        let stored = fields.string()?;
        let stored = if version == WITH_CBOR { text::from_cbor(&stored) } else { Some(stored) };
        let root = stored.and_then(|stored| text::parse_stored(&stored));
        root.map(Self::new).ok_or(Damage::new("a JSON document is malformed, or nested too deeply"))
    }

    fn save(&self, image: &mut Image) {
        if self.is_small() {
            return image.string(text::compact(self.view()));
        }
        image.long(|claims| {
            let reader = Reader::new(self.root.clone(), claims);
            // An image that comes during a snapshot is read at once.
            let mut own = lock(&self.claims);
            if own.strong_count() == 0 {
                *own = reader.claims();
            }
            reader
        });
    }

    fn memory(&self) -> usize {
        self.root.memory()
    }

    fn allocations(&self) -> usize {
        if self.is_small() { 1 } else { self.root.memory() / 128 }
    }

    fn defragment(&mut self, from: usize, mover: &mut Mover<'_>) -> Option<usize> {
        self.root.defragment(from, mover)
    }
}
