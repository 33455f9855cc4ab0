//! The area of a search, and the members of a sorted set that lie in it.

use object::SortedSet;
use object::sorted_set::{Cut, Entry};

use super::cell::{Cell, LATITUDES, Span};
use super::point::{EARTH_RADIUS, Point};

/// Half the width of the map at the equator, in metres.
const HALF_MAP: f64 = 20_037_726.37;

/// Steps east and north from the middle cell, in the order in which unsorted results come.
const NEIGHBOURS: [(i32, i32); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// An outline, in metres.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

/// A shape around a point.
pub(super) struct Area {
    pub centre: Point,
    pub shape: Shape,
}

/// A member in an area.
#[derive(Clone, Copy)]
pub(super) struct Found<'a> {
    pub entry: Entry<'a>,
    /// From the centre, in metres.
    pub distance: f64,
}

impl Area {
    /// The members of `set` in the area, a cell at a time.
    pub fn search<'a>(&self, set: &'a SortedSet) -> impl Iterator<Item = Found<'a>> {
        let candidates = self.cells().into_iter().map(Cell::scores).flat_map(|scores| {
            set.range(set.between(Cut::BeforeScore(scores.start), Cut::BeforeScore(scores.end)))
        });
        candidates.filter_map(|entry| {
            Some(Found { entry, distance: self.distance_inside(Point::from_score(entry.score()))? })
        })
    }

    fn distance_inside(&self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.centre.distance(point)).filter(|&far| far <= radius)
            }
            Shape::Box { width, height } => {
                let corner = Point { longitude: self.centre.longitude, ..point };
                let inside = corner.distance(self.centre) <= height / 2.0
                    && point.distance(corner) <= width / 2.0;
                inside.then(|| self.centre.distance(point))
            }
        }
    }

    /// The cell of the centre, and those of its eight neighbours that the area reaches into.
    fn cells(&self) -> Vec<Cell> {
        let (longitudes, latitudes) = self.bounds();
        let mut depth = self.likely_depth();
        let mut middle = Cell::around(self.centre, depth, LATITUDES);
        let (north_east, south_west) = (middle.moved(1, 1), middle.moved(-1, -1));
        let falls_short = north_east.latitudes().max < latitudes.max
            || north_east.longitudes().max < longitudes.max
            || south_west.latitudes().min > latitudes.min
            || south_west.longitudes().min > longitudes.min;
        if falls_short && depth > 1 {
            depth -= 1;
            middle = Cell::around(self.centre, depth, LATITUDES);
        }
        let is_spared = |step: i32, cell: Span, area: Span| {
            depth > 1 && (step < 0 && cell.min < area.min || step > 0 && cell.max > area.max)
        };
        let mut cells = Vec::with_capacity(NEIGHBOURS.len());
        for (east, north) in NEIGHBOURS {
            let cell = middle.moved(east, north);
            if !is_spared(east, middle.longitudes(), longitudes)
                && !is_spared(north, middle.latitudes(), latitudes)
                && !cells.contains(&cell)
            {
                cells.push(cell);
            }
        }
        cells
    }

    /// The longitudes and latitudes that enclose the area, which is widest towards the pole.
    fn bounds(&self) -> (Span, Span) {
        let (east, north) = match self.shape {
            Shape::Circle { radius } => (radius, radius),
            Shape::Box { width, height } => (width / 2.0, height / 2.0),
        };
        let latitudes = Span::around(self.centre.latitude, (north / EARTH_RADIUS).to_degrees());
        let polar = if self.centre.latitude < 0.0 { latitudes.min } else { latitudes.max };
        let reach = (east / EARTH_RADIUS / polar.to_radians().cos()).to_degrees();
        (Span::around(self.centre.longitude, reach), latitudes)
    }

    /// A depth at which nine cells nearly always cover the area. Cells narrow towards the poles.
    fn likely_depth(&self) -> u32 {
        let reach = match self.shape {
            Shape::Circle { radius } => radius,
            Shape::Box { width, height } => width.hypot(height) / 2.0,
        };
        let doublings = (0..32).take_while(|&times| reach * 2f64.powi(times) < HALF_MAP).count();
        let polar =
            [66.0, 80.0].iter().filter(|&&limit| self.centre.latitude.abs() > limit).count();
        (doublings.saturating_sub(1 + polar) as u32).clamp(1, Cell::FINEST)
    }
}
