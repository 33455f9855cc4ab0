//! Types beyond those of [`Value`](crate::Value): what Redis gets from modules, such as JSON.
//!
//! A program implements [`Body`] for each, and names them once in [`register`]. The keyspace, the
//! snapshots and the files then treat their values like any other. A program that registers none
//! never meets one: a file that holds such a value is refused.

mod image;

use std::any::Any;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use crate::allocation_size;
use crate::defrag::{Cursor, Mover, Place};
use crate::freeze::Leftover;
pub use image::{Claims, Field, Image, Source};

/// A value type. Its default value only stands in while a value is moved.
pub trait Body: Clone + Default + Leftover {
    /// What `TYPE` answers, and the type's name in an RDB file: nine of `A-Za-z0-9-_`.
    const NAME: &'static str;
    /// The version of its form in an RDB file that [`Self::save`] writes.
    const VERSION: u16;
    /// The versions that [`Self::load`] reads.
    const READS: RangeInclusive<u16> = Self::VERSION..=Self::VERSION;

    /// Reads a value. The fields are untrusted: what comes out keeps every invariant of the type.
    fn load(fields: &mut dyn Fields, version: u16) -> Result<Self, Damage>;

    /// Adds the fields that the value has now. What is big is added as a [`Source`].
    fn save(&self, image: &mut Image);

    /// Adds what a primary and its replicas agree on, for `DEBUG DIGEST`.
    fn digest(&self, image: &mut Image) {
        self.save(image);
    }

    /// The bytes that it holds on the heap. It must take no long walk to tell.
    fn memory(&self) -> usize;

    /// About how many allocations dropping it frees.
    fn allocations(&self) -> usize {
        1
    }

    /// Starts loading what a command on `member` will read: see [`prefetch`].
    fn prefetch(&self, _member: &[u8]) {}

    /// Visits its blocks until `mover` is spent, starting `from` 0 or from what the last call has
    /// returned. Returns nothing once it has visited all.
    fn defragment(&mut self, from: usize, mover: &mut Mover<'_>) -> Option<usize>;
}

/// Asks the processor to start loading the cache line of `byte`.
#[inline(always)]
pub fn prefetch(byte: &u8) {
    crate::raw::prefetch(byte);
}

/// The fields of a stored value, in their order.
#[allow(missing_docs, reason = "each reads the next field, which must be of that kind")]
pub trait Fields {
    fn unsigned(&mut self) -> Result<u64, Damage>;
    fn double(&mut self) -> Result<f64, Damage>;
    fn string(&mut self) -> Result<Vec<u8>, Damage>;
}

/// What is wrong with a stored value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
#[non_exhaustive]
pub struct Damage(pub &'static str);

impl Damage {
    /// The damage that `cause` describes.
    pub const fn new(cause: &'static str) -> Self {
        Self(cause)
    }

    /// Fails with this damage unless `condition` holds.
    pub fn unless(self, condition: bool) -> Result<(), Self> {
        if condition { Ok(()) } else { Err(self) }
    }
}

/// A type, as a loader finds it by its name.
#[derive(Clone)]
#[non_exhaustive]
pub struct Kind {
    name: &'static str,
    reads: RangeInclusive<u16>,
    load: fn(&mut dyn Fields, u16) -> Result<Extension, Damage>,
}

static KINDS: OnceLock<Vec<Kind>> = OnceLock::new();

/// Names the types that this process can load. Only the first call counts.
pub fn register(kinds: impl IntoIterator<Item = Kind>) {
    KINDS.get_or_init(|| kinds.into_iter().collect());
}

impl Kind {
    /// That of `T`.
    pub const fn of<T: Body>() -> Self {
        let load = |fields: &mut dyn Fields, version| T::load(fields, version).map(Extension::new);
        Self { name: T::NAME, reads: T::READS, load }
    }

    /// The registered type that reads this `version` of `name`.
    pub fn find(name: &str, version: u16) -> Option<&'static Self> {
        KINDS.get()?.iter().find(|kind| kind.name == name && kind.reads.contains(&version))
    }

    /// See [`Body::load`].
    pub fn load(&self, fields: &mut dyn Fields, version: u16) -> Result<Extension, Damage> {
        (self.load)(fields, version)
    }
}

/// A value of any type that implements [`Body`].
#[non_exhaustive]
pub struct Extension(Box<dyn AnyBody>);

impl Extension {
    /// The value `body`.
    pub fn new(body: impl Body) -> Self {
        Self(Box::new(body))
    }

    /// The value, if it is a `T`.
    #[inline]
    pub fn get<T: Body>(&self) -> Option<&T> {
        (&*self.0 as &dyn Any).downcast_ref()
    }

    /// The value, if it is a `T`.
    #[inline]
    pub fn get_mut<T: Body>(&mut self) -> Option<&mut T> {
        (&mut *self.0 as &mut dyn Any).downcast_mut()
    }

    /// See [`Body::NAME`].
    pub fn name(&self) -> &'static str {
        self.0.form().0
    }

    /// See [`Body::memory`].
    pub fn memory(&self) -> usize {
        allocation_size(size_of_val(&*self.0)) + self.0.memory()
    }

    /// See [`Body::allocations`].
    pub fn allocations(&self) -> usize {
        self.0.allocations()
    }

    /// See [`Body::prefetch`].
    #[inline]
    pub fn prefetch(&self, member: &[u8]) {
        self.0.prefetch(member);
    }

    /// The value as it is now, to be read while it changes.
    pub fn image(&self, claims: Claims) -> Image {
        let mut image = Image::new(self.0.form(), claims);
        self.0.save(&mut image);
        image
    }

    /// See [`Body::digest`].
    pub fn image_for_digest(&self) -> Image {
        let mut image = Image::new(self.0.form(), Claims::default());
        self.0.digest(&mut image);
        image
    }

    /// Like [`Value::defragment`](crate::Value::defragment).
    pub fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        if cursor.is_at_start() && mover.picks_box(&self.0) {
            self.0 = self.0.moved();
        }
        let next = self.0.defragment(cursor.index(), mover);
        *cursor = Cursor(next.map_or(Place::Start, Place::Index));
    }
}

impl Clone for Extension {
    fn clone(&self) -> Self {
        Self(self.0.copy())
    }
}

/// [`Body`], in a form that can stand behind a pointer.
trait AnyBody: Any + Leftover {
    fn form(&self) -> (&'static str, u16);
    fn copy(&self) -> Box<dyn AnyBody>;
    fn moved(&mut self) -> Box<dyn AnyBody>;
    fn save(&self, image: &mut Image);
    fn digest(&self, image: &mut Image);
    fn memory(&self) -> usize;
    fn allocations(&self) -> usize;
    fn prefetch(&self, member: &[u8]);
    fn defragment(&mut self, from: usize, mover: &mut Mover<'_>) -> Option<usize>;
}

impl<T: Body> AnyBody for T {
    fn form(&self) -> (&'static str, u16) {
        (T::NAME, T::VERSION)
    }

    fn copy(&self) -> Box<dyn AnyBody> {
        Box::new(self.clone())
    }

    fn moved(&mut self) -> Box<dyn AnyBody> {
        Box::new(std::mem::take(self))
    }

    fn save(&self, image: &mut Image) {
        Body::save(self, image);
    }

    fn digest(&self, image: &mut Image) {
        Body::digest(self, image);
    }

    fn memory(&self) -> usize {
        Body::memory(self)
    }

    fn allocations(&self) -> usize {
        Body::allocations(self)
    }

    fn prefetch(&self, member: &[u8]) {
        Body::prefetch(self, member);
    }

    fn defragment(&mut self, from: usize, mover: &mut Mover<'_>) -> Option<usize> {
        Body::defragment(self, from, mover)
    }
}
