//! Places on the Earth, kept as the members of a sorted set whose scores encode where they are.

mod area;
mod cell;
mod cover;
mod members;
mod point;
mod polygon;
mod query;
mod search;

use std::fmt::Write as _;

use object::number::{DoubleText, format_double};
use resp::Reply;

use super::prelude::*;
use point::Point;

pub const FAMILY: Family = Family {
    group: Group::Geo,
    category: Some(Category::Geo),
    commands: &[members::COMMANDS, search::COMMANDS],
};

/// A unit of length, as the metres in it.
#[derive(Clone, Copy)]
struct Unit(f64);

impl Unit {
    const METRE: Self = Self(1.0);

    fn parse(args: &mut Args<'_>) -> Result<Self, Error> {
        match &*args.keyword()? {
            b"M" => Ok(Self::METRE),
            b"KM" => Ok(Self(1000.0)),
            b"FT" => Ok(Self(0.3048)),
            b"MI" => Ok(Self(1609.34)),
            _ => Err(Error::new("ERR unsupported unit provided. please use M, KM, FT, MI")),
        }
    }

    fn to_metres(self, length: f64) -> f64 {
        length * self.0
    }

    fn measure(self, metres: f64) -> f64 {
        metres / self.0
    }

    /// Replies with a distance on the Earth, to four places. It is a string in RESP3 too.
    fn reply(self, reply: &mut Reply, metres: f64) {
        let parts = (self.measure(metres) * 10_000.0).round_ties_even() as u64;
        let mut text = DoubleText::default();
        write!(text, "{}.{:04}", parts / 10_000, parts % 10_000).expect("a u64 and a point fit");
        reply.bulk(text);
    }
}

/// Reads a longitude and a latitude.
fn parse_point(args: &mut Args<'_>) -> Result<Point, Error> {
    let (longitude, latitude) = (args.double()?, args.double()?);
    Some(Point { longitude, latitude }).filter(|point| point.is_on_the_map()).ok_or_else(|| {
        Error::format(format_args!(
            "ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}"
        ))
    })
}

fn reply_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    reply.double(format_double(point.longitude));
    reply.double(format_double(point.latitude));
}
