//! A name for the place just before one command in an archive, such as `1208-77310442-9f3a1c`: the
//! segment's number, the offset, and the start of a hash of the store's ID.

use crate::catalog::Catalog;
use crate::lineage::Point;
use sha2::{Digest, Sha256};
use std::fmt;
use std::str::FromStr;

#[derive(Clone, Debug)]
pub struct CommandPosition {
    number: u64,
    offset: u64,
    store: String,
}

impl CommandPosition {
    pub fn new(store_id: &str, number: u64, offset: u64) -> Self {
        Self { number, offset, store: hash(store_id) }
    }

    pub fn is_of(&self, store_id: &str) -> bool {
        self.store == hash(store_id)
    }

    pub fn point_in(&self, catalog: &Catalog) -> Option<Point> {
        let segment = catalog.segments.iter().position(|it| {
            (it.first_number..=it.number).contains(&self.number) && it.holds(self.offset)
        })?;
        Some(Point { segment, offset: self.offset })
    }
}

fn hash(store_id: &str) -> String {
    hex::encode(&Sha256::digest(store_id)[..3])
}

impl fmt::Display for CommandPosition {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}-{}-{}", self.number, self.offset, self.store)
    }
}

impl FromStr for CommandPosition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || match text.trim().split('-').collect::<Vec<_>>()[..] {
            [number, offset, store] if store.len() == 6 => Some(Self {
                number: number.parse().ok()?,
                offset: offset.parse().ok()?,
                store: store.into(),
            }),
            _ => None,
        };
        parse().ok_or(
            "a position is the first word of a line from `find`, such as 1208-77310442-9f3a1c",
        )
    }
}
