//! The order of a scan, which is the same in every process, and the cursors that clients hold.
//!
//! A key's *position* is the leading bits of its XXH3 hash. A client may continue a scan on another
//! version of the engine, so neither the position nor the layout of a cursor may change:
//!
//! ```text
//! 1 | position: 26 bits | 26 zeros
//! ```
//!
//! Any other number is a cursor from a server with another order, such as Redis, and restarts the
//! scan. Such servers read a cursor from its low bits up, so the trailing zeros restart their scan
//! too.

pub const POSITION_BITS: u32 = 26;
/// The bits of a hash that are its position.
pub const POSITION: u64 = !(u64::MAX >> POSITION_BITS);
const SHIFT: u32 = 12;
const MARK: u64 = 1 << (64 - SHIFT);

#[inline]
pub fn position(key: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key) & POSITION
}

/// The cursor that continues from `position`. `None` gives 0, which ends the scan.
pub fn encode(position: Option<u64>) -> u64 {
    position.map_or(0, |position| MARK | position >> SHIFT)
}

pub fn decode(cursor: u64) -> u64 {
    let position = (cursor << SHIFT) & POSITION;
    if encode(Some(position)) == cursor { position } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_and_the_cursors_are_fixed() {
        // XXH3 gives 0x2d06800538d394c2 for no bytes.
        assert_eq!(encode(Some(position(b""))), 0x12_d068_0000_0000);
        assert_eq!(decode(encode(Some(POSITION))), POSITION);
        assert!(encode(Some(POSITION)) < 1 << 53);
    }

    #[test]
    fn a_cursor_of_another_server_means_the_start() {
        for cursor in [0, 1, 6, 1 << 26, 1 << 40, MARK + 1, 2 * MARK, u64::MAX] {
            assert_eq!(decode(cursor), 0, "{cursor}");
        }
    }
}
