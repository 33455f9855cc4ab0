//! Sorting the elements of a list, a set or a sorted set, by themselves or by other keys.

use std::cmp::Ordering;
use std::ops::Range;

use db::{Class, Db, Event, HashSlot, Str};
use object::{Element, End, List, Text, Thresholds, Value};
use resp::Argv;

use super::weights::{self, Pattern};
use crate::data::Source;
use crate::data::prelude::*;
use crate::data::string::reply_string;
use crate::data::ties::{self, TieBreak, Ties};
use crate::spec::{Begin, Find, KeyFlag, KeySpec};

const SORTSTORE: Event = Event::new(Class::List, "sortstore");

const ACL: &[Category] = &[Category::Set, Category::SortedSet, Category::List, Category::Dangerous];
const SOURCE: KeySpec = key(1, &[Ro, Access]);
/// The keys that `BY` and `GET` name, which depend on the data.
const LOOKED_UP: KeySpec = KeySpec { begin: Begin::Unknown, find: Find::Unknown, ..SOURCE };
const DESTINATION: KeySpec = KeySpec { flags: &[Ow, Update], ..LOOKED_UP };

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("sort", -2, |ctx, args| sort(ctx, args, Storing::Allowed))
        .flags(&[Write, DenyOom])
        .acl(ACL)
        .keys(&[SOURCE, LOOKED_UP, DESTINATION])
        .find_keys_with(sort_keys)
        .about(
            "1.0.0",
            "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] \
             [ALPHA] [STORE destination]",
            "Sorts a list, set or sorted set, and returns or stores the result.",
        ),
    data("sort_ro", -2, |ctx, args| sort(ctx, args, Storing::Refused))
        .flags(&[ReadOnly])
        .acl(ACL)
        .keys(&[SOURCE, LOOKED_UP])
        .find_keys_with(|_| vec![(1, SOURCE.flags)])
        .about(
            "7.0.0",
            "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] \
             [ALPHA]",
            "Sorts a list, set or sorted set, and returns the result.",
        ),
];

fn sort_keys(argv: Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let mut args = argv.iter().enumerate().skip(2);
    let mut destination = None;
    while let Some((_, arg)) = args.next() {
        match &arg.to_ascii_uppercase()[..] {
            b"STORE" => destination = args.next().or(destination),
            b"BY" | b"GET" => drop(args.next()),
            _ => {}
        }
    }
    let destination = destination.map(|(position, _)| (position, DESTINATION.flags));
    [(1, SOURCE.flags)].into_iter().chain(destination).collect()
}

/// Whether a cluster would refuse a pattern of this request.
pub fn leaves_slot(mut args: Args<'_>) -> bool {
    let (Ok(key), Ok(options)) = (args.bytes(), Options::parse(args, Storing::Allowed)) else {
        return false;
    };
    options.check_slots(HashSlot::of(key)).is_err()
}

fn sort(ctx: &mut Context<'_>, mut args: Args<'_>, storing: Storing) -> Outcome {
    let key = args.bytes()?;
    let mut options = Options::parse(args, storing)?;
    if ctx.db.database().has_slots() && ctx.source == Source::Client {
        options.check_slots(HashSlot::of(key))?;
    }
    if let Some(option) = options.first_lookup.filter(|_| !ctx.may_read_any_key(args.argv())) {
        return Err(Error::format(format_args!(
            "ERR {option} option of SORT denied due to insufficient ACL permissions."
        )));
    }
    // A set's iteration order differs between servers, so it must not reach a replica or a script.
    let must_repeat = options.destination.is_some() || !ctx.may_block();
    let tie_break = TieBreak::of(ctx);
    let (list, ties) = ctx.db.lend(key, |db, value| {
        // The nodes that are expanded for sorting go with this copy.
        let copy = match value {
            Some(Value::List(list)) if list.is_compressed() => Some(match options.by {
                Pattern::Nothing => options.take_window(list, ctx.thresholds).into(),
                _ => list.clone().into(),
            }),
            _ => None,
        };
        let value = copy.as_ref().or(value);
        let elements = value.map(|value| options.read(value, must_repeat)).unwrap_or_default();
        let source = match value {
            Some(Value::List(_)) => SourceOrder::Shared,
            _ => SourceOrder::Own,
        };
        let (chosen, ties) = options.arrange(db, &elements, source, tie_break)?;
        let mut list = List::default();
        if options.destination.is_some() {
            options.get(db, &chosen, |value| {
                let value = value.unwrap_or(Str::Inline(b""));
                list.push(End::Tail, [&*value].into_iter(), ctx.thresholds);
            });
        } else {
            ctx.reply.array(chosen.len() * options.gets.len());
            options.get(db, &chosen, |value| reply_string(ctx.reply, value));
        }
        Ok::<_, Error>((list, ties))
    })??;
    if let Some(destination) = options.destination {
        ties.check_before_storing(ctx)?;
        if ties != Ties::None {
            ties::propagate_list(ctx.effects, destination, &list);
        }
        let len = list.len();
        ctx.db.store_counting(destination, list, SORTSTORE, len);
        ctx.reply.integer(len);
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Storing {
    Allowed,
    Refused,
}

/// The order in which a collection gives its elements, which is where the order of ties starts
/// from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SourceOrder {
    /// That of a list, which is the same on every server.
    Shared,
    /// That of a set or a sorted set, which a peer may read from a hash table.
    Own,
}

struct Options<'a> {
    /// What to sort by. [`Pattern::Nothing`] keeps the collection's own order.
    by: Pattern<'a>,
    /// What to give for each element; at least one.
    gets: Vec<Pattern<'a>>,
    skip: usize,
    take: usize,
    descending: bool,
    alphabetic: bool,
    destination: Option<&'a [u8]>,
    /// The first option that needs permission to read any key.
    first_lookup: Option<&'static str>,
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>, storing: Storing) -> Result<Self, Error> {
        let mut options = Self {
            by: Pattern::Element,
            gets: Vec::new(),
            skip: 0,
            take: usize::MAX,
            descending: false,
            alphabetic: false,
            destination: None,
            first_lookup: None,
        };
        while let Some(option) = args.option() {
            match &*option {
                b"ASC" => options.descending = false,
                b"DESC" => options.descending = true,
                b"ALPHA" => options.alphabetic = true,
                b"LIMIT" if args.len() >= 2 => {
                    options.skip = args.integer()?.try_into().unwrap_or(0);
                    options.take = args.integer()?.try_into().unwrap_or(usize::MAX);
                }
                b"STORE" if storing == Storing::Allowed => {
                    options.destination = Some(args.bytes()?)
                }
                b"GET" => {
                    options.gets.push(Pattern::parse(args.bytes()?));
                    options.first_lookup.get_or_insert("GET");
                }
                b"BY" => {
                    options.by = match (options.by, Pattern::parse(args.bytes()?)) {
                        (Pattern::Nothing, _) | (_, Pattern::Element) => Pattern::Nothing,
                        (_, pattern) => pattern,
                    };
                    if matches!(options.by, Pattern::Key { .. }) {
                        options.first_lookup.get_or_insert("BY");
                    }
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.gets.is_empty() {
            options.gets.push(Pattern::Element);
        }
        Ok(options)
    }

    /// In a cluster, a pattern must have the hash tag of the key before its star.
    fn check_slots(&self, slot: HashSlot) -> Outcome {
        let is_foreign = |pattern: &Pattern<'_>| matches!(pattern, Pattern::Key { prefix, .. } if HashSlot::of_prefix(prefix) != Some(slot));
        let option = match (is_foreign(&self.by), self.gets.iter().any(is_foreign)) {
            (true, _) => "BY",
            (_, true) => "GET",
            _ => return Ok(()),
        };
        Err(Error::format(format_args!(
            "ERR {option} option of SORT denied in Cluster mode when keys formed by the pattern may be in \
             different slots."
        )))
    }

    /// The part of `len` elements that `LIMIT` keeps.
    fn window(&self, len: usize) -> Range<usize> {
        self.skip.min(len)..self.skip.saturating_add(self.take).min(len)
    }

    /// Copies the part of a list that is to be given unsorted. No limit or direction is left to apply.
    fn take_window(&mut self, list: &List, thresholds: &Thresholds) -> List {
        let mut part = List::default();
        let from = if self.descending { End::Tail } else { End::Head };
        list.for_each(from, self.window(list.len()), |element| {
            part.push(End::Tail, [&*element.text()].into_iter(), thresholds);
        });
        (self.skip, self.take, self.descending) = (0, usize::MAX, false);
        part
    }

    /// The elements of `value`: all if they are to be sorted, else just those to be given.
    fn read<'v>(&mut self, value: &'v Value, must_repeat: bool) -> Vec<Text<'v>> {
        if matches!(value, Value::Set(_)) && self.by == Pattern::Nothing && must_repeat {
            self.by = Pattern::Element;
            self.alphabetic = true;
        }
        let is_final = self.by == Pattern::Nothing;
        let window = |len| if is_final { self.window(len) } else { 0..len };
        let backwards = is_final && self.descending;
        let from_start = |len| match window(len) {
            Range { start, end } if backwards => len - end..len - start,
            window => window,
        };
        let directed = |mut elements: Vec<Text<'v>>| {
            if backwards {
                elements.reverse();
            }
            elements
        };
        match value {
            Value::Set(set) => {
                let window = window(set.len());
                set.iter().take(window.end).skip(window.start).map(Element::text).collect()
            }
            Value::List(list) => {
                let indexes = from_start(list.len());
                let elements = list.iter_from(indexes.start).take(indexes.len());
                directed(elements.map(Element::text).collect())
            }
            Value::SortedSet(set) => {
                directed(set.range(from_start(set.len())).map(|it| it.member()).collect())
            }
            _ => Vec::new(),
        }
    }

    /// Calls `visit` with what each `GET` finds for each of the `chosen` elements.
    fn get(&self, db: &mut Db<'_>, chosen: &[&[u8]], mut visit: impl FnMut(Option<Str<'_>>)) {
        let mut name = Vec::new();
        for element in chosen {
            for pattern in &self.gets {
                pattern.look_up(db, element, &mut name, &mut visit);
            }
        }
    }

    /// The elements to give, in order, out of those from [`Self::read`].
    fn arrange<'e>(
        &self,
        db: &mut Db<'_>,
        elements: &'e [Text<'_>],
        source: SourceOrder,
        tie_break: TieBreak,
    ) -> Result<(Vec<&'e [u8]>, Ties), Error> {
        let mut elements = Vec::from_iter(elements.iter().map(|element| &**element));
        if self.by == Pattern::Nothing {
            return Ok((elements, Ties::None));
        }
        let window = self.window(elements.len());
        let directed = |order: Ordering| if self.descending { order.reverse() } else { order };
        if !self.alphabetic {
            // Equal numbers go by the elements themselves, on every server.
            let mut weighed = weights::numbers(db, self.by, elements)?;
            let sorted = sort_window(&mut weighed, window, |left, right| {
                let order = left.0.partial_cmp(&right.0).unwrap_or(Ordering::Equal);
                directed(order.then_with(|| left.1.cmp(right.1)))
            });
            return Ok((sorted.iter().map(|&(_, element)| element).collect(), Ties::None));
        }
        if self.by == Pattern::Element {
            let sorted =
                sort_window(&mut elements, window, |left, right| directed(left.cmp(right)));
            return Ok((sorted.to_vec(), Ties::None));
        }
        let mut copies = Vec::new();
        let weighed = weights::texts(db, self.by, &elements, &mut copies);
        let (order, ties) = ties::sort(
            &weighed,
            window,
            |left, right| match (left.compare(right), tie_break) {
                (Ordering::Equal, TieBreak::LikeFirstRelease) => {
                    directed(left.element.cmp(right.element))
                }
                (order, _) => directed(order),
            },
            |left, right| left.element == right.element,
        );
        let ties = match (ties, source) {
            (Ties::None, _) | (_, SourceOrder::Shared) => ties,
            _ => Ties::Unmatched,
        };
        Ok((order.into_iter().map(|at| elements[at]).collect(), ties))
    }
}

/// The part `window` of the sorted `items`, for an order in which tied items are indistinguishable.
fn sort_window<T>(
    items: &mut [T],
    window: Range<usize>,
    compare: impl Fn(&T, &T) -> Ordering,
) -> &[T] {
    if window.end < items.len() {
        items.select_nth_unstable_by(window.end, &compare);
    }
    items[..window.end].sort_unstable_by(compare);
    &items[window]
}
