//! The set: an intset while it is small and holds only integers, a listpack while it is small,
//! and a hash table after that. It never returns to a smaller encoding.

mod frozen;
pub(crate) mod intset;

use either::Either::{Left, Right};
use fastrand::Rng;

use crate::defrag::{Cursor, Defragment, Mover};
use crate::listpack::Listpack;
use crate::memory::table_memory;
use crate::number::parse_integer;
use crate::table::{Fetch, KeyHash};
use crate::{Collection, Element, Encoding, Packed, Table, Text, Thresholds, random};
use intset::Intset;

/// Strings, each held once.
#[derive(Clone)]
pub struct Set(Form);

#[derive(Clone)]
enum Form {
    Integers(Intset),
    Small(Listpack),
    Large(Box<Table<Packed>>),
}

impl Default for Set {
    fn default() -> Self {
        Self(Form::Integers(Intset::default()))
    }
}

/// Reading.
impl Set {
    /// The number of members.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Integers(intset) => intset.len(),
            Form::Small(listpack) => listpack.len(),
            Form::Large(table) => table.len(),
        }
    }

    /// Whether there are no members.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether `member` is one.
    #[inline]
    pub fn contains(&self, member: Element<'_>) -> bool {
        match &self.0 {
            Form::Integers(intset) => member.integer().is_some_and(|it| intset.contains(it)),
            Form::Small(listpack) => listpack.find(&member.text(), 1).is_some(),
            Form::Large(table) => table.get(&member.text()).is_some(),
        }
    }

    /// Every member.
    pub fn iter(&self) -> impl Iterator<Item = Element<'_>> {
        match &self.0 {
            Form::Integers(intset) => Left(Left(intset.iter().map(Element::Integer))),
            Form::Small(listpack) => Left(Right(listpack.iter())),
            Form::Large(table) => Right(table.iter().map(element)),
        }
    }

    /// One step of [`Table::scan`]. A compact set is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(Element<'a>),
    ) -> u64 {
        if let Form::Large(table) = &self.0 {
            return table.scan(cursor, count, |member| visit(element(member)));
        }
        self.iter().for_each(visit);
        0
    }

    /// A member chosen uniformly.
    pub fn random(&self, rng: &mut Rng) -> Option<Element<'_>> {
        match &self.0 {
            _ if self.is_empty() => None,
            Form::Integers(intset) => Some(Element::Integer(intset.get(rng.usize(..intset.len())))),
            Form::Small(listpack) => listpack.iter().nth(rng.usize(..listpack.len())),
            Form::Large(table) => table.random(rng).map(element),
        }
    }

    /// Endless independent choices of a member.
    pub fn draws(&self, rng: &mut Rng) -> impl Iterator<Item = Element<'_>> {
        match &self.0 {
            Form::Small(listpack) => Left(random::draws(listpack.iter(), rng)),
            _ => Right(std::iter::from_fn(|| self.random(rng))),
        }
    }

    /// `count` different members chosen uniformly, or all if there are fewer.
    pub fn sample(&self, count: usize, rng: &mut Rng) -> Vec<Element<'_>> {
        match &self.0 {
            Form::Large(table) => {
                random::select_in_table(table, count, rng).into_iter().map(element).collect()
            }
            _ => random::select(self.iter(), self.len(), count, rng),
        }
    }
}

/// Changing.
impl Set {
    /// Moves at once to the encoding that suits `count` members to come, starting with `first`.
    #[inline]
    pub fn reserve(&mut self, first: &[u8], count: usize, thresholds: &Thresholds) {
        let fits_listpack = count <= thresholds.set_max_listpack_entries;
        let fits_intset = count <= thresholds.set_max_intset_entries;
        match &self.0 {
            Form::Integers(intset) if intset.len() == 0 => match parse_integer(first) {
                Some(_) if fits_intset => {}
                _ if fits_listpack => self.become_listpack(),
                _ => self.become_table(),
            },
            Form::Integers(_) if !fits_intset => self.become_table(),
            Form::Small(_) if !fits_listpack => self.become_table(),
            _ => {}
        }
    }

    /// Adds `member`, and says whether it is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8], thresholds: &Thresholds) -> bool {
        let fits_listpack = |len: usize, longest: usize| {
            len < thresholds.set_max_listpack_entries
                && longest <= thresholds.set_max_listpack_value
        };
        loop {
            match &mut self.0 {
                Form::Large(table) => {
                    let hash = table.hash(member);
                    let is_new = table.find(hash, member).is_none();
                    if is_new {
                        table.insert_new(hash, Packed::new(&[member]));
                    }
                    return is_new;
                }
                Form::Small(listpack) if listpack.find(member, 1).is_some() => return false,
                Form::Small(listpack) => {
                    if fits_listpack(listpack.len(), member.len())
                        && listpack.has_room_for(member.len())
                    {
                        listpack.push(&[Element::new(member)]);
                        return true;
                    }
                    self.become_table();
                }
                Form::Integers(intset) => {
                    if let Some(number) = parse_integer(member) {
                        let is_new = intset.insert(number);
                        let most = thresholds.set_max_intset_entries.min(Intset::MAX_LEN);
                        if is_new && intset.len() > most {
                            self.become_table();
                        }
                        return is_new;
                    }
                    let extremes = intset.iter().take(1).chain(intset.iter().next_back());
                    let lengths = extremes.map(|number| Text::from(number).len());
                    if fits_listpack(intset.len(), lengths.fold(member.len(), usize::max)) {
                        self.become_listpack();
                    } else {
                        self.become_table();
                    }
                }
            }
        }
    }

    /// Removes `member`, and says whether it was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Integers(intset) => parse_integer(member).is_some_and(|it| intset.remove(it)),
            Form::Small(listpack) => {
                let Some((at, _)) = listpack.find(member, 1) else { return false };
                listpack.splice(at, 1, &[]);
                true
            }
            Form::Large(table) => {
                table.find(table.hash(member), member).map(|slot| table.discard_at(slot)).is_some()
            }
        }
    }

    #[cold]
    fn become_listpack(&mut self) {
        let mut listpack = Listpack::default();
        for member in self.iter() {
            if !listpack.has_room_for(member.text().len()) {
                break;
            }
            listpack.push(&[member]);
        }
        if listpack.len() < self.len() {
            return self.become_table();
        }
        self.0 = Form::Small(listpack);
    }

    #[cold]
    fn become_table(&mut self) {
        let mut table = Box::<Table<Packed>>::default();
        for member in self.iter() {
            table.insert(Packed::new(&[&member.text()]));
        }
        self.0 = Form::Large(table);
    }
}

#[inline]
fn element(member: &Packed) -> Element<'_> {
    Element::Bytes(member.bytes())
}

impl Collection for Set {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    fn encoding(&self) -> Encoding {
        match self.0 {
            Form::Integers(_) => Encoding::Intset,
            Form::Small(_) => Encoding::Listpack,
            Form::Large(_) => Encoding::Hashtable,
        }
    }

    fn is_void(&self) -> bool {
        self.is_empty()
    }

    fn memory(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Integers(intset) => intset.memory(),
            Form::Small(listpack) => listpack.memory(),
            Form::Large(table) => table_memory(table, samples, Packed::allocated),
        }
    }

    fn allocations(&self) -> usize {
        if let Form::Large(table) = &self.0 { table.len() } else { 1 }
    }

    #[inline]
    fn hash_member(&self, member: &[u8]) -> Option<KeyHash> {
        if let Form::Large(table) = &self.0 { Some(table.hash(member)) } else { None }
    }

    #[inline]
    fn prefetch_hashed(&self, hash: KeyHash, step: Fetch) {
        if let Form::Large(table) = &self.0 {
            table.prefetch(hash, step);
        }
    }

    fn compact(&self) -> Option<&[u8]> {
        match &self.0 {
            Form::Integers(intset) => Some(intset.as_bytes()),
            Form::Small(listpack) => Some(listpack.as_bytes()),
            Form::Large(_) => None,
        }
    }

    fn from_compact(encoding: Encoding, bytes: Vec<u8>) -> Self {
        Self(match encoding {
            Encoding::Intset => Form::Integers(Intset::from_own_bytes(bytes)),
            _ => Form::Small(Listpack::from_own_bytes(bytes)),
        })
    }
}

impl Defragment for Set {
    fn defragment(&mut self, cursor: &mut Cursor, mover: &mut Mover<'_>) {
        match &mut self.0 {
            Form::Integers(intset) => intset.defragment(cursor, mover),
            Form::Small(listpack) => listpack.defragment(cursor, mover),
            Form::Large(table) => {
                mover.boxed(table);
                table.defragment(cursor, mover, |member, mover| mover.packed(member));
            }
        }
    }
}
