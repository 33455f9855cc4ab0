//! The arguments of the six commands that search an area.

use std::ops::RangeInclusive;

use object::SortedSet;
use object::number::parse_double;

use super::area::{Area, Shape};
use super::polygon::Polygon;
use super::{Point, Unit, parse_point};
use crate::data::prelude::*;

/// How a command names its centre and its shape.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// Coordinates and a radius, before the options.
    AroundPoint,
    /// A member and a radius, before the options.
    AroundMember,
    /// Both among the options.
    Keywords,
}

/// Whether a command stores its result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Storing {
    Never,
    /// If it has a `STORE` or `STOREDIST` option.
    OnRequest,
    /// At its first key.
    Always,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    NearestFirst,
    FarthestFirst,
}

/// What a stored member's score is.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum StoredScore {
    #[default]
    Place,
    Distance,
}

/// What a reply gives beside each member's name.
#[derive(Clone, Copy, Default)]
pub(super) struct Details {
    pub distance: bool,
    pub hash: bool,
    pub coordinates: bool,
}

impl Details {
    pub fn count(self) -> usize {
        usize::from(self.distance) + usize::from(self.hash) + usize::from(self.coordinates)
    }
}

#[derive(Clone, Copy)]
enum Centre {
    Given(Point),
    /// A member's place, or none if the key is missing.
    Member(Option<Point>),
    OfPolygon(Point),
}

#[derive(Default)]
pub(super) struct Query<'a> {
    centre: Option<Centre>,
    shape: Option<(Shape, Unit)>,
    pub details: Details,
    pub sort: Option<Sort>,
    pub count: Option<usize>,
    /// `ANY`: the first `count` found will do, instead of the nearest.
    pub any: bool,
    pub destination: Option<&'a [u8]>,
    pub stored_score: StoredScore,
}

impl<'a> Query<'a> {
    /// Reads what follows the key of `set`.
    pub fn parse(
        mut args: Args<'a>,
        form: Form,
        storing: Storing,
        set: Option<&SortedSet>,
    ) -> Result<Self, Error> {
        let destination = args.argv().get(1).filter(|_| storing == Storing::Always);
        let mut query = Self { destination, ..Self::default() };
        match form {
            Form::Keywords => {}
            // With no key to find the member in, the radius goes unchecked too.
            Form::AroundMember if set.is_none() => drop(args.take(3)?),
            Form::AroundMember | Form::AroundPoint => {
                query.centre = Some(match form {
                    Form::AroundPoint => Centre::Given(parse_point(&mut args)?),
                    _ => parse_member(&mut args, set)?,
                });
                query.shape = Some(parse_circle(&mut args)?);
            }
        }
        while let Some(option) = args.option() {
            match &*option {
                b"WITHDIST" => query.details.distance = true,
                b"WITHHASH" => query.details.hash = true,
                b"WITHCOORD" => query.details.coordinates = true,
                b"ASC" => query.sort = Some(Sort::NearestFirst),
                b"DESC" => query.sort = Some(Sort::FarthestFirst),
                b"ANY" => query.any = true,
                b"COUNT" => match args.integer()? {
                    ..1 => return Err(Error::new("ERR COUNT must be > 0")),
                    count => query.count = Some(count as usize),
                },
                b"STORE" if storing == Storing::OnRequest => {
                    (query.destination, query.stored_score) =
                        (Some(args.bytes()?), StoredScore::Place);
                }
                b"STOREDIST" if storing != Storing::Never => {
                    query.stored_score = StoredScore::Distance;
                    if storing == Storing::OnRequest {
                        query.destination = Some(args.bytes()?);
                    }
                }
                keyword if form == Form::Keywords => query.parse_area(keyword, &mut args, set)?,
                _ => return Err(Error::SYNTAX),
            }
        }
        query.check(&args.argv()[0], form)?;
        if query.count.is_some() && !query.any {
            query.sort.get_or_insert(Sort::NearestFirst);
        }
        Ok(query)
    }

    /// An option may be repeated, but not be given with its alternative.
    fn parse_area(
        &mut self,
        keyword: &[u8],
        args: &mut Args<'_>,
        set: Option<&SortedSet>,
    ) -> Outcome {
        match (keyword, args.len(), self.centre, &self.shape) {
            (b"FROMMEMBER", 1.., None | Some(Centre::Member(_)), _) => {
                self.centre = Some(parse_member(args, set)?)
            }
            (b"FROMLONLAT", 2.., None | Some(Centre::Given(_)), _) => {
                self.centre = Some(Centre::Given(parse_point(args)?))
            }
            (b"BYRADIUS", 2.., _, None | Some((Shape::Circle { .. }, _))) => {
                self.shape = Some(parse_circle(args)?)
            }
            (b"BYBOX", 3.., _, None | Some((Shape::Box { .. }, _))) => {
                self.shape = Some(parse_box(args)?)
            }
            (b"BYPOLYGON", 2.., None, None)
            | (b"BYPOLYGON", 2.., Some(Centre::OfPolygon(_)), _) => {
                let polygon = parse_polygon(args)?;
                self.centre = Some(Centre::OfPolygon(polygon.centre()));
                self.shape = Some((Shape::Polygon(polygon), Unit::METRE));
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    fn check(&self, command: &[u8], form: Form) -> Outcome {
        let missing = |options| {
            Error::quoting(
                &format!("ERR exactly one of {options} can be specified for "),
                command,
                "",
            )
        };
        if self.destination.is_some() && self.details.count() > 0 {
            let subject =
                if form == Form::Keywords { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            Err(Error::format(format_args!(
                "ERR {subject} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )))
        } else if form == Form::Keywords && self.centre.is_none() {
            Err(missing("FROMMEMBER or FROMLONLAT"))
        } else if form == Form::Keywords && self.shape.is_none() {
            Err(missing("BYRADIUS and BYBOX"))
        } else if self.any && self.count.is_none() {
            Err(Error::new("ERR the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }

    /// Where to search. There is nowhere around a member of a missing key.
    pub fn area(&self) -> Option<Area> {
        let (Centre::Given(centre) | Centre::Member(Some(centre)) | Centre::OfPolygon(centre)) =
            self.centre?
        else {
            return None;
        };
        Some(Area { centre, shape: self.shape.clone()?.0 })
    }

    pub fn is_polygon(&self) -> bool {
        matches!(self.shape, Some((Shape::Polygon(_), _)))
    }

    /// The unit in which the shape was given, and in which distances go back.
    pub fn unit(&self) -> Unit {
        self.shape.as_ref().map_or(Unit::METRE, |&(_, unit)| unit)
    }
}

fn parse_member(args: &mut Args<'_>, set: Option<&SortedSet>) -> Result<Centre, Error> {
    const UNKNOWN: Error = Error::new("ERR could not decode requested zset member");
    let member = args.bytes()?;
    let score = set.map(|set| set.score(member).ok_or(UNKNOWN)).transpose()?;
    Ok(Centre::Member(score.map(Point::from_score)))
}

fn parse_circle(args: &mut Args<'_>) -> Result<(Shape, Unit), Error> {
    let radius = parse_length(args, "radius")?;
    if radius < 0.0 {
        return Err(Error::new("ERR radius cannot be negative"));
    }
    let unit = Unit::parse(args)?;
    Ok((Shape::Circle { radius: unit.to_metres(radius) }, unit))
}

fn parse_box(args: &mut Args<'_>) -> Result<(Shape, Unit), Error> {
    let (width, height) = (parse_length(args, "width")?, parse_length(args, "height")?);
    if width < 0.0 || height < 0.0 {
        return Err(Error::new("ERR height or width cannot be negative"));
    }
    let unit = Unit::parse(args)?;
    Ok((Shape::Box { width: unit.to_metres(width), height: unit.to_metres(height) }, unit))
}

fn parse_polygon(args: &mut Args<'_>) -> Result<Polygon, Error> {
    const INT: RangeInclusive<i64> = i32::MIN as i64..=i32::MAX as i64;
    let count = args.integer_or(INT, Error::new("ERR invalid number of vertices"))?;
    if !(3..=args.len() as i64 / 2).contains(&count) {
        return Err(Error::new("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"));
    }
    (0..count).map(|_| parse_point(args)).collect::<Result<_, _>>().map(Polygon)
}

fn parse_length(args: &mut Args<'_>, name: &str) -> Result<f64, Error> {
    parse_double(args.bytes()?)
        .ok_or_else(|| Error::format(format_args!("ERR need numeric {name}")))
}
