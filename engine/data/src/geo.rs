//! Places on Earth as scores of a sorted set.
//!
//! A score is a geohash: 26 bits of longitude and 26 of latitude, interleaved, longitude first. So
//! each cell of a grid of any precision is one range of scores. The constants are Redis's, since
//! scores move between servers and distances are compared as text.

use std::ops::Range;

const BITS: u32 = 26;
const LONGITUDE_LIMIT: f64 = 180.0;
/// Where the square Web Mercator map ends.
const LATITUDE_LIMIT: f64 = 85.05112878;
const EARTH_RADIUS: f64 = 6372797.560856;
const HALF_EQUATOR: f64 = 20037726.37;

/// In degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

/// In metres.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

impl Point {
    pub fn is_on_map(self) -> bool {
        self.longitude.abs() <= LONGITUDE_LIMIT && self.latitude.abs() <= LATITUDE_LIMIT
    }

    pub fn score(self) -> u64 {
        self.hash(LATITUDE_LIMIT)
    }

    /// The middle of the score's cell.
    pub fn from_score(score: f64) -> Self {
        let middle = |index: u64, limit| {
            ((edge(index as i64, limit, BITS) + edge(index as i64 + 1, limit, BITS)) / 2.0)
                .clamp(-limit, limit)
        };
        let bits = score as u64;
        Self {
            longitude: middle(even_bits(bits >> 1), LONGITUDE_LIMIT),
            latitude: middle(even_bits(bits), LATITUDE_LIMIT),
        }
    }

    /// The standard geohash, whose latitudes reach the poles. No bits are left for the last
    /// character, so it is always `0`.
    pub fn geohash(self) -> [u8; 11] {
        let bits = self.hash(90.0);
        let digit = |place: usize| if place < 10 { bits >> (47 - 5 * place) & 31 } else { 0 };
        std::array::from_fn(|place| b"0123456789bcdefghjkmnpqrstuvwxyz"[digit(place) as usize])
    }

    /// Metres along a great circle, by the haversine formula.
    pub fn distance(self, other: Self) -> f64 {
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return EARTH_RADIUS * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        2.0 * EARTH_RADIUS
            * (along * along + from.cos() * to.cos() * across * across).sqrt().min(1.0).asin()
    }

    fn hash(self, latitude_limit: f64) -> u64 {
        interleave(
            cell_of(self.longitude, LONGITUDE_LIMIT, BITS),
            cell_of(self.latitude, latitude_limit, BITS),
        )
    }
}

impl Shape {
    /// The distance of `point` from the centre, if it lies within.
    pub fn distance_within(self, centre: Point, point: Point) -> Option<f64> {
        let distance = centre.distance(point);
        let corner = Point { longitude: centre.longitude, latitude: point.latitude };
        let is_within = match self {
            Self::Circle { radius } => distance <= radius,
            Self::Box { width, height } => {
                centre.distance(corner) <= height / 2.0 && point.distance(corner) <= width / 2.0
            }
        };
        is_within.then_some(distance)
    }

    /// Ranges of scores that together cover the shape: the centre's cell and its neighbours, in the
    /// order in which Redis gives unsorted results.
    pub fn cover(self, centre: Point) -> Vec<Range<u64>> {
        let bits = self.precision(centre);
        let (column, row) = (
            cell_of(centre.longitude, LONGITUDE_LIMIT, bits),
            cell_of(centre.latitude, LATITUDE_LIMIT, bits),
        );
        let mut ranges = Vec::new();
        for (east, north) in
            [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]
        {
            let cell = interleave(
                (column + east).rem_euclid(1 << bits),
                (row + north).rem_euclid(1 << bits),
            );
            let range = cell << (2 * (BITS - bits))..(cell + 1) << (2 * (BITS - bits));
            if !ranges.contains(&range) {
                ranges.push(range);
            }
        }
        // A place on the very edge of the map has a score past every cell.
        ranges.push(1 << (2 * BITS)..1 << (2 * BITS + 2));
        ranges
    }

    /// The bits per coordinate of a grid in which a block of 3 by 3 cells contains the shape.
    fn precision(self, centre: Point) -> u32 {
        let (half_width, half_height, reach) = match self {
            Self::Circle { radius } => (radius, radius, radius),
            Self::Box { width, height } => (width / 2.0, height / 2.0, width.hypot(height) / 2.0),
        };
        let narrowing = f64::from(
            u8::from(centre.latitude.abs() > 66.0) + u8::from(centre.latitude.abs() > 80.0),
        );
        let guess =
            ((HALF_EQUATOR / reach).log2().ceil() - 1.0 - narrowing).clamp(1.0, BITS.into()) as u32;
        let latitudes = (half_height / EARTH_RADIUS).to_degrees();
        let narrowest = (centre.latitude.abs() + latitudes).min(90.0).to_radians().cos();
        let longitudes = 2.0
            * ((half_width / EARTH_RADIUS / 2.0).min(1.0).sin() / narrowest)
                .min(1.0)
                .asin()
                .to_degrees();
        let spans = |middle: f64, half: f64, limit, bits| {
            let cell = cell_of(middle, limit, bits);
            edge(cell - 1, limit, bits) <= middle - half
                && middle + half <= edge(cell + 2, limit, bits)
        };
        let holds = |&bits: &u32| {
            spans(centre.longitude, longitudes, LONGITUDE_LIMIT, bits)
                && spans(centre.latitude, latitudes, LATITUDE_LIMIT, bits)
        };
        (1..=guess).rfind(holds).unwrap_or(1)
    }
}

fn cell_of(degrees: f64, limit: f64, bits: u32) -> i64 {
    ((degrees + limit) / (2.0 * limit) * f64::from(1 << bits)) as i64
}

/// Where a cell begins.
fn edge(cell: i64, limit: f64, bits: u32) -> f64 {
    -limit + cell as f64 / f64::from(1 << bits) * (2.0 * limit)
}

fn interleave(odd: i64, even: i64) -> u64 {
    (0..32)
        .map(|bit| ((odd >> bit & 1) << 1 | even >> bit & 1) as u64)
        .zip((0..64).step_by(2))
        .map(|(pair, shift)| pair << shift)
        .sum()
}

fn even_bits(bits: u64) -> u64 {
    (0..32).map(|bit| (bits >> (2 * bit) & 1) << bit).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(5000))]
        #[test]
        fn the_cover_of_a_shape_holds_every_point_within_it(
            longitude in -180.0..=180.0f64,
            latitude in -LATITUDE_LIMIT..=LATITUDE_LIMIT,
            (east, north, scale) in (-1.0..1.0f64, -1.0..1.0f64, -12.0..8.5f64),
        ) {
            let centre = Point { longitude, latitude };
            let score = Point {
                longitude: (longitude + east * scale.exp2() + 180.0).rem_euclid(360.0) - 180.0,
                latitude: (latitude + north * scale.exp2()).clamp(-LATITUDE_LIMIT, LATITUDE_LIMIT),
            }.score();
            let point = Point::from_score(score as f64);
            let corner = Point { longitude, latitude: point.latitude };
            let tight_box = Shape::Box { width: 2.0 * point.distance(corner), height: 2.0 * centre.distance(corner) };
            for shape in [Shape::Circle { radius: centre.distance(point) }, tight_box] {
                prop_assert!(shape.distance_within(centre, point).is_some());
                prop_assert!(shape.cover(centre).iter().any(|range| range.contains(&score)), "{shape:?}");
            }
        }
    }
}
