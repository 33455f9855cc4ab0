//! Sorting the elements of a list, a set or a sorted set, by themselves or by other keys.

use std::cmp::Ordering;
use std::ops::Range;

use db::{Class, Db, Event};
use object::number::parse_lax_double;
use object::{Element, End, List, Set, SortedSet, Type};
use resp::{Argv, OwnedArgv};

use crate::dispatch::prelude::*;
use crate::dispatch::{Begin, Find, KeyFlag, KeySpec};

const SORTSTORE: Event = Event::new(Class::List, "sortstore");

const ACL: &[Category] = &[Category::Set, Category::SortedSet, Category::List, Category::Dangerous];
const SOURCE: KeySpec = key(1, &[Ro, Access]);
/// The keys that `BY` and `GET` name, which depend on the data.
const LOOKED_UP: KeySpec = KeySpec { begin: Begin::Unknown, find: Find::Unknown, ..SOURCE };
const DESTINATION: KeySpec = KeySpec { flags: &[Ow, Update], ..LOOKED_UP };

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    data("sort", -2, |ctx, args| sort(ctx, args, Storing::Allowed))
        .flags(&[Write, DenyOom])
        .acl(ACL)
        .keys(&[SOURCE, LOOKED_UP, DESTINATION])
        .find_keys_with(sort_keys)
        .about(
            "1.0.0",
            "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] \
             [ALPHA] [STORE destination]",
            "Returns or stores a collection's elements in numeric or alphabetic order.",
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
            "Returns a collection's elements in numeric or alphabetic order.",
        ),
];

fn sort_keys(argv: Argv<'_>) -> Vec<(usize, &'static [KeyFlag])> {
    let (mut words, mut destination) = (argv.iter().enumerate().skip(2), None);
    while let Some((_, word)) = words.next() {
        match &word.to_ascii_uppercase()[..] {
            b"STORE" => destination = words.next().or(destination),
            b"BY" | b"GET" => drop(words.next()),
            _ => {}
        }
    }
    let destination = destination.map(|(position, _)| (position, DESTINATION.flags));
    [(1, SOURCE.flags)].into_iter().chain(destination).collect()
}

fn sort(ctx: &mut Context<'_>, mut args: Args<'_>, storing: Storing) -> Outcome {
    let key = args.word()?;
    let mut options = Options::parse(args, storing)?;
    if let Some(option) = options.first_lookup.filter(|_| !ctx.may_read_any_key(args.argv())) {
        return Err(Error::format(format_args!(
            "ERR {option} option of SORT denied due to insufficient ACL permissions."
        )));
    }
    // A set's own order differs between servers, so it must not reach a replica or a script.
    let must_repeat = options.destination.is_some() || !ctx.may_block();
    let elements = options.read(&mut ctx.db, key, must_repeat)?;
    let chosen = options.arrange(&mut ctx.db, elements.argv())?;

    let (mut name, mut list) = (Vec::new(), List::default());
    let len = chosen.len() * options.gets.len();
    if options.destination.is_none() {
        ctx.reply.array(len);
    }
    for element in chosen {
        for pattern in &options.gets {
            pattern.look_up(&mut ctx.db, element, &mut name, |value| match options.destination {
                Some(_) => {
                    list.push(End::Tail, [value.unwrap_or_default()].into_iter(), ctx.thresholds)
                }
                None => ctx.reply.optional_bulk(value),
            });
        }
    }
    if let Some(destination) = options.destination {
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
                b"STORE" if storing == Storing::Allowed => options.destination = Some(args.word()?),
                b"GET" => {
                    options.gets.push(Pattern::parse(args.word()?));
                    options.first_lookup.get_or_insert("GET");
                }
                b"BY" => {
                    options.by = match (options.by, Pattern::parse(args.word()?)) {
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

    /// The part of `len` elements that `LIMIT` keeps.
    fn window(&self, len: usize) -> Range<usize> {
        self.skip.min(len)..self.skip.saturating_add(self.take).min(len)
    }

    /// Copies the elements at `key`: all if they are to be sorted, else just those to be given.
    fn read(&mut self, db: &mut Db<'_>, key: &[u8], must_repeat: bool) -> Result<OwnedArgv, Error> {
        let Some(entry) = db.get(key) else { return Ok(OwnedArgv::default()) };
        if entry.kind() == Type::Set && self.by == Pattern::Nothing && must_repeat {
            (self.by, self.alphabetic) = (Pattern::Element, true);
        }
        let is_final = self.by == Pattern::Nothing;
        let window = |len| if is_final { self.window(len) } else { 0..len };
        let backwards = is_final && self.descending;
        Ok(match entry.kind() {
            Type::Set => {
                let set = entry.get::<Set>()?;
                let window = window(set.len());
                set.iter().take(window.end).skip(window.start).map(Element::text).collect()
            }
            Type::List => {
                let list = entry.get::<List>()?;
                let window = window(list.len());
                let elements = list.walk(if backwards { End::Tail } else { End::Head });
                elements.take(window.end).skip(window.start).map(Element::text).collect()
            }
            _ => {
                let set = entry.get::<SortedSet>()?;
                let window = window(set.len());
                if backwards {
                    let ranks = set.len() - window.end..set.len() - window.start;
                    set.range(ranks).rev().map(|entry| entry.member()).collect()
                } else {
                    set.range(window).map(|entry| entry.member()).collect()
                }
            }
        })
    }

    /// The elements to give, in order, out of those that [`Self::read`] copied.
    fn arrange<'e>(&self, db: &mut Db<'_>, elements: Argv<'e>) -> Result<Vec<&'e [u8]>, Error> {
        const NOT_NUMBER: Error =
            Error::new("ERR One or more scores can't be converted into double");
        if self.by == Pattern::Nothing {
            return Ok(elements.iter().collect());
        }
        let (mut name, mut texts) = (Vec::new(), Vec::new());
        let mut weighed = Vec::with_capacity(elements.len());
        for element in elements.iter() {
            let weight = self.by.look_up(db, element, &mut name, |value| match value {
                None if self.alphabetic => Some(Weight::Missing),
                Some(text) if self.alphabetic => {
                    texts.extend_from_slice(text);
                    Some(Weight::Text(texts.len() - text.len()..texts.len()))
                }
                _ => parse_lax_double(value.unwrap_or_default()).map(Weight::Number),
            });
            weighed.push((weight.ok_or(NOT_NUMBER)?, element));
        }
        // Ties go by the elements themselves, so that every server gives the same order.
        let compare = |(left, left_element): &(Weight, &[u8]),
                       (right, right_element): &(Weight, &[u8])| {
            let order = left.compare(right, &texts).then_with(|| left_element.cmp(right_element));
            if self.descending { order.reverse() } else { order }
        };
        let window = self.window(weighed.len());
        if window.end < weighed.len() {
            weighed.select_nth_unstable_by(window.end, compare);
        }
        weighed[..window.end].sort_unstable_by(compare);
        Ok(weighed[window].iter().map(|&(_, element)| element).collect())
    }
}

/// What an element is sorted by.
enum Weight {
    Number(f64),
    /// A range of the buffer that holds all texts.
    Text(Range<usize>),
    /// Comes before every text.
    Missing,
}

impl Weight {
    fn compare(&self, other: &Self, texts: &[u8]) -> Ordering {
        let text = |weight: &Self| match weight {
            Self::Text(range) => Some(&texts[range.clone()]),
            _ => None,
        };
        match (self, other) {
            (Self::Number(left), Self::Number(right)) => {
                left.partial_cmp(right).unwrap_or(Ordering::Equal)
            }
            _ => text(self).cmp(&text(other)),
        }
    }
}

/// The way from an element to a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pattern<'a> {
    /// `#`: the element itself.
    Element,
    /// `prefix*suffix` or `prefix*suffix->field`: a string or a hash, with the element for the star.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
    /// Anything without a star.
    Nothing,
}

impl<'a> Pattern<'a> {
    fn parse(word: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', word) else {
            return if word == b"#" { Self::Element } else { Self::Nothing };
        };
        let (prefix, rest) = (&word[..star], &word[star + 1..]);
        match memchr::memmem::find(rest, b"->").map(|arrow| (&rest[..arrow], &rest[arrow + 2..])) {
            Some((suffix, field @ [_, ..])) => Self::Key { prefix, suffix, field: Some(field) },
            _ => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    /// Shows `visit` the value for `element`. A key of another type has none. `name` is scratch.
    fn look_up<R>(
        self,
        db: &mut Db<'_>,
        element: &[u8],
        name: &mut Vec<u8>,
        visit: impl FnOnce(Option<&[u8]>) -> R,
    ) -> R {
        let Self::Key { prefix, suffix, field } = self else {
            return visit((self == Self::Element).then_some(element));
        };
        name.clear();
        [prefix, element, suffix].iter().for_each(|part| name.extend_from_slice(part));
        let Some(field) = field else { return visit(db.string(name).ok().flatten().as_deref()) };
        let hash = db.read_hash(name, [field]).ok().flatten();
        let field = hash.as_ref().and_then(|hash| hash.get(field));
        visit(field.map(|field| field.value.text()).as_deref())
    }
}
